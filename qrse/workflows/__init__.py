"""What users call: `adapt`, `measure` and `scan`."""
