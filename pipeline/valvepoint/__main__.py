"""`python -m valvepoint`."""

import sys

from valvepoint.cli import main

sys.exit(main())
