"""`python -m jaxdesign` is the `jaxdesign` command."""

import sys

from jaxdesign.cli import main

if __name__ == "__main__":
    sys.exit(main())
