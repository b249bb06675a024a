"""The `qrse` command."""
