"""`python -m stcdma_cli`."""

import sys

from .main import main

if __name__ == "__main__":  # Worker processes import this module again.
    sys.exit(main())
