"""`python -m sspar` is the `sspar` command."""

import sys

from sspar.cli import main

sys.exit(main())
