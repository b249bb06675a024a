"""The backends by name, their options, the dry run, and the path through an Estimator."""
