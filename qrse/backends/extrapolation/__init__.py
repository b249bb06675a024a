"""The Runtime client's own Estimator, which alone does zero-noise extrapolation."""
