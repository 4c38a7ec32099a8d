"""`python -m app.cli` is the `levelwise` command."""

import sys

from app.cli import main

sys.exit(main())
