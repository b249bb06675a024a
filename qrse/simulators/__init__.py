"""Noiseless answers from a simulated state."""
