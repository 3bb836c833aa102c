"""``python -m spdsk`` is the ``spdsk`` command."""

import sys

from spdsk.cli import main

if __name__ == "__main__":
    sys.exit(main())
