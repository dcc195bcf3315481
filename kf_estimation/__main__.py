"""`python -m kf_estimation`."""

import sys

from kf_estimation.cli import main

if __name__ == "__main__":
    sys.exit(main())
