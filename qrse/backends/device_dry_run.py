"""An earlier name of `DryRun`."""

from qrse.backends.dry_run import DryRun

dry_run_for = DryRun
