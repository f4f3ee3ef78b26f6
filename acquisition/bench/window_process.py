"""Opens the live window in a process of its own.

Qt aborts the process when it finds no display or lacks a library, and drawing would compete
with the pipeline for the interpreter. So the caller never loads Qt, and nothing that happens
to the window can reach it.
"""

import importlib
import logging
import os
import signal
import subprocess
import sys
import threading
from collections import deque
from typing import TYPE_CHECKING

from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.limits import MAX_LINE_BYTES
from acquisition.model.text import printable

if TYPE_CHECKING:
    from viewers.window import LiveWindow
    from viewers.window.bench import BenchWindow

log = logging.getLogger(__name__)

QT_PACKAGES = (
    "libegl1 libgl1 libglib2.0-0 libdbus-1-3 libfontconfig1 libxkbcommon-x11-0 libx11-xcb1 "
    "libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-image0 libxcb-randr0 "
    "libxcb-render-util0 libxcb-shape0 libxcb-xkb1"
)
REFUSED = 2
"""The window's exit status after a user's mistake, which it has already explained."""

_INSTALL = (
    f"On Debian or Ubuntu, install Qt's system libraries with: sudo apt install {QT_PACKAGES}"
    if sys.platform == "linux"
    else 'An older Qt may load: pip install "PySide6-Essentials<6.8"'
)
_CARRY_ON = "Carrying on in the terminal."
_NO_DISPLAY = (
    f"The window cannot open: there is no display. {_CARRY_ON} To see it, use a desktop session "
    f"or `ssh -X`, or run `ergline view` on another computer. {_INSTALL}"
)
# An abort and a bad address, as signals and as Windows' exit statuses.
_CRASHES = (-signal.SIGABRT, -signal.SIGSEGV, 3, 0xC0000409, 0xC0000005)
# Marks the window's own messages, among whatever Qt and liblsl print.
_TAG = "ergline-window:"


class WindowProcess(subprocess.Popen[bytes]):
    """The window. It ends when its standard input closes, and so with its parent at the latest."""

    def __init__(self, name: str, flags: list[str], level: int) -> None:
        super().__init__(
            [sys.executable, "-P", "-m", __name__, name, *flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            | dict(os.environ)
            # On Windows, Qt would tell only a debugger why it aborts.
            | {"PYTHONIOENCODING": "utf-8:backslashreplace", "QT_FORCE_STDERR_LOGGING": "1"},
            # Ctrl-C is for the parent, which then ends in its own time.
            # In a session of its own, Linux would weigh it as the parent's equal, however nice.
            process_group=None if sys.platform == "win32" else 0,
        )
        self._level = level
        self.failed = False
        self.reporter = threading.Thread(target=self._report, name="window", daemon=True)
        self.reporter.start()

    def _report(self) -> None:
        """Pass the window's messages on, and say why it ended if that was not the user's wish."""
        assert self.stdin is not None
        assert self.stdout is not None
        noise: deque[str] = deque(maxlen=20)
        with self.stdin, self.stdout:
            while raw := self.stdout.readline(MAX_LINE_BYTES):
                line = raw.decode(errors="replace").strip()
                if line.startswith(_TAG):
                    level, _, message = line.removeprefix(_TAG).partition(":")
                    if int(level) >= self._level:
                        log.log(int(level), "%s", message)
                elif line:
                    noise.append(line)
            status = self.wait()
        if status not in (0, REFUSED, -signal.SIGTERM, -signal.SIGINT) and (
            advice := explain_failure(status, list(noise))
        ):
            self.failed = True
            emit("no-window", advice)


def open_window(
    name: str, *, local: bool = False, quiet: bool = True, bench: bool = False, dark: bool = False
) -> WindowProcess | None:
    """Start the window on the LSL stream `name`, and return at once. A failure is only logged.

    With `bench` it is the window of the session of that name.
    """
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform not in ("win32", "darwin") and not any(map(os.environ.get, screens)):
        emit("no-window", _NO_DISPLAY)
        return None
    try:
        flags = [
            flag for flag, is_on in (("local", local), ("bench", bench), ("dark", dark)) if is_on
        ]
        return WindowProcess(name, flags, logging.WARNING if quiet else logging.INFO)
    except OSError as error:
        emit("no-window", f"The window cannot open: {error}. {_CARRY_ON}")
        return None


def explain_failure(status: int, lines: list[str]) -> str | None:
    """The cause and the remedy, from the last lines of a window that ended badly.

    None if it ended without a word, which means that someone killed it.
    """
    text = "\n".join(lines)
    if "could not connect to display" in text:
        return _NO_DISPLAY
    if missing := [line for line in lines if line.startswith("ModuleNotFoundError")]:
        return (
            f"The window cannot open ({missing[-1]}). {_CARRY_ON} "
            "To see it, run: pip install PySide6-Essentials pyqtgraph"
        )
    if missing := [line for line in lines if line.startswith("ImportError")]:
        return f"The window cannot open ({missing[-1]}). {_CARRY_ON} {_INSTALL}"
    if "platform plugin" in text:
        return f"The window cannot open: Qt cannot load its platform plugin. {_CARRY_ON} {_INSTALL}"
    if (status == 1 and lines) or status in _CRASHES:
        return f"The window failed ({lines[-1] if lines else f'status {status}'}). {_CARRY_ON}"
    return None


def _end_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1024):
        pass
    os._exit(0)


def _live(name: str, flags: list[str]) -> "LiveWindow":
    from acquisition import lsl
    from acquisition.watch import Watch
    from viewers.window import LiveWindow

    lsl.configure("local" in flags)
    watch = Watch(name)
    window = LiveWindow(watch.name, watch.snapshot, watch.reset_average)
    window.set_dark("dark" in flags)
    return window


def _bench(name: str, flags: list[str]) -> "BenchWindow":
    from PySide6.QtCore import QTimer

    from acquisition.bench.desk import Desk
    from viewers.window.bench import BenchWindow

    desk = Desk(name, "local" in flags)
    window = BenchWindow(desk, "dark" in flags)

    def shown() -> None:
        logging.getLogger("acquisition").info("The window is open.")
        desk.load()

    QTimer.singleShot(50, shown)  # After the first frame.
    return window


def _main(name: str, flags: list[str]) -> int:
    """What runs in the window's process."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    watchdog = threading.Thread(target=_end_with_parent, daemon=True)
    if sys.platform != "win32":
        watchdog.start()
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # Qt's abort leaves no core file.
    logging.basicConfig(format=f"{_TAG}%(levelno)d:%(message)s")
    logging.getLogger("acquisition").setLevel(logging.INFO)

    from viewers.window import application

    app = application()

    window = (_bench if "bench" in flags else _live)(name, flags)
    if sys.platform == "win32":  # There a library can hang as it loads while a thread reads a pipe.
        importlib.import_module("acquisition.watch")
        importlib.import_module("acquisition.session.follow")
        watchdog.start()
    else:
        os.nice(5)  # The pipeline comes first. Doing this earlier would slow the imports.
    window.show()
    app.exec()
    if isinstance(window.error, UserError):
        log.error("%s", printable(str(window.error)))
        return REFUSED
    if window.error is not None:
        raise window.error
    return 0


if __name__ == "__main__":
    # No clean-up: the system frees everything, and a blocked inlet cannot hold the exit up.
    os._exit(_main(sys.argv[1], sys.argv[2:]))
