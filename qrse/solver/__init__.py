"""The ADAPT loop: selection, optimisers, the orbital step, its state and its result."""
