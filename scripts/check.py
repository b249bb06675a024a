#!/usr/bin/env python3
"""Install qrse into .venv if need be, then run the tests. Arguments go to pytest: try `-m slow`."""

import os
import sys

from environment import ROOT, ready

if __name__ == "__main__":
    python = ready("dev")
    os.chdir(ROOT)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.execv(python, [python, "-m", "pytest", "-q", "-n", "2", *sys.argv[1:]])
