"""The live window. It draws the snapshots that it is handed, and knows nothing of their source."""

import PySide6  # noqa: F401  pyqtgraph takes whichever Qt binding is already loaded.

from viewers.window.live import LiveWindow, application

__all__ = ["LiveWindow", "application"]
