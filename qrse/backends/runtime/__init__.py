"""Devices, fake or real, through the IBM Runtime Estimator."""
