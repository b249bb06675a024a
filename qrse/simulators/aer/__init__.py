"""Aer's statevector simulator behind a tuned Estimator."""
