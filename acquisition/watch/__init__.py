"""Reads a stream and those beside it, as any LSL consumer would, and makes the window's frames."""

from acquisition.watch.watch import Watch

__all__ = ["Watch"]
