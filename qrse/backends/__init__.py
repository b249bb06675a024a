"""Backends answer questions: Estimator primitives, IBM Runtime, the sector simulator."""
