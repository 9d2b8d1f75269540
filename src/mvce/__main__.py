"""`python -m mvce`."""

import sys

from mvce.cli import main

if __name__ == "__main__":
    sys.exit(main())
