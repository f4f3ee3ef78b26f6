"""The window of `ergline bench`. It shows a session's state, and hands on the user's orders."""

from viewers.window.bench.window import BenchWindow

__all__ = ["BenchWindow"]
