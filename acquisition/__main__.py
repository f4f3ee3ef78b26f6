"""`python -m acquisition` is the `ergline` command."""

from acquisition.cli import script

script()
