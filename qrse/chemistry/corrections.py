"""The correlation outside an active space, from PySCF. All of it is classical."""

CORRECTIONS = {"nevpt2": "NEVPT2", "tpbe": "tPBE"}
"""Each option's value, and the name under which it is shown."""
