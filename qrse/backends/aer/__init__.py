"""Aer's statevector simulator behind a tuned Estimator, and sampled shot by shot."""
