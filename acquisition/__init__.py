"""The outside world: boards, LSL, files and the command line, which is its public face."""

__all__: list[str] = []
