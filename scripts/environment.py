"""The checkout's own virtual environment, made on first use. Needs the standard library only."""

import hashlib
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def ready(extra: str = "") -> Path:
    """The Python of `.venv`, with qrse and that extra installed."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("qrse needs Python 3.11 or later")
    home = ROOT / ".venv"
    python, stamp = home / "bin" / "python", home / f"installed-{extra or 'base'}"
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if not (python.exists() and stamp.exists() and stamp.read_text() == wanted):
        print(f"Installing qrse into {home} (once)", file=sys.stderr)
        if not (home / "bin" / "pip").exists() or not python.exists():
            venv.create(home, with_pip=True, symlinks=True)
        target = f".[{extra}]" if extra else "."
        install = [
            python,
            "-m",
            "pip",
            "install",
            "-q",
            "--disable-pip-version-check",
            "-e",
            target,
        ]
        if subprocess.run(install, cwd=ROOT, stdout=sys.stderr).returncode:
            sys.exit("the installation failed; pip's message is above")
        stamp.write_text(wanted)
    return python
