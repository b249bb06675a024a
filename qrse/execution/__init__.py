"""Executors turn circuits and shots into counts."""
