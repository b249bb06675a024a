#!/usr/bin/env python3
"""Install qrse into .venv if need be, then run LiH, or qrse with the arguments given."""

import os
import sys

from environment import ready

if __name__ == "__main__":
    python = ready()
    os.execv(python, [python, "-m", "qrse", *(sys.argv[1:] or ["run", "lih"])])
