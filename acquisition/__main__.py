"""`python -m acquisition` is the `ergline` command."""

import sys

from acquisition.cli import main

sys.exit(main())
