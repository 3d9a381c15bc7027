"""Make ``python -m skwavelm`` the same as the ``skwavelm`` command."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())
