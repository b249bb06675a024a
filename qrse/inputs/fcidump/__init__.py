"""FCIDUMP files of real integrals, in the conventions that programs write."""
