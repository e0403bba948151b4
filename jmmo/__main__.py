"""`python -m jmmo`."""

import sys

from jmmo.cli import main

if __name__ == "__main__":
    sys.exit(main())
