"""The ADAPT loop: its settings and state, selection and pruning."""
