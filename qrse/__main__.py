"""`python -m qrse`."""

import sys

from qrse.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
