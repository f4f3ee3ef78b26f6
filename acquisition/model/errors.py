"""The errors that cross modules."""


class UserError(Exception):
    """Something that the user can mend. The message gives the cause and the remedy."""


class NoSamplesError(UserError):
    """A stream in a file is empty."""


class SourceChangedError(Exception):
    """A source came back with other channels or another rate; its `info` is now the new one."""
