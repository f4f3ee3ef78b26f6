"""A session behind its private channel, so that windows and commands can come and go."""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from acquisition.bench import setup as choices
from acquisition.bench.control import Client, NoSessionError, Server
from acquisition.model.errors import UserError
from viewers.bench_state import BenchState, Correction, Found, Setup

if TYPE_CHECKING:
    from acquisition.bench.session import Bench

_NOTICE_S = 20.0
_ALONE_S = 5.0  # Then a session that records nothing lets its source go.
_FINISHED_S = 3600.0  # And then one whose protocol is over ends its recording.
_START_S = 60.0


class Host(logging.Handler):
    """Slow orders are done one at a time, in a thread, while `state` goes on answering.

    As a handler of the log, it passes the session's messages on to the window.
    """

    def __init__(self, name: str, local: bool, setup: Setup) -> None:
        super().__init__(logging.INFO)
        self.ended = threading.Event()
        self._name, self._local, self._setup, self._found = name, local, setup, Found()
        self._bench: Bench | None = None
        self._busy = self._news = self._error = ""
        self._working = threading.Lock()
        self._notices: deque[tuple[float, str]] = deque(maxlen=4)
        self._server = Server(name, self._obey)
        logging.getLogger("acquisition").addHandler(self)

    @property
    def bench(self) -> "Bench":
        """Loaded at its first use, so that the channel answers at once."""
        if self._bench is None:
            from acquisition.bench.session import Bench

            self._bench = Bench(self._name, self._local)
        return self._bench

    @property
    def clients(self) -> int:
        return self._server.clients

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self._notices.append((time.monotonic(), record.getMessage()))
        else:
            self._news = record.getMessage()

    def state(self) -> BenchState:
        busy, error = self._busy, self._error  # First, so that the rest is no older.
        state = self._bench.state() if self._bench else BenchState()
        is_over = state.stage == "done"
        notices = (
            text for at, text in [*self._notices] if is_over or time.monotonic() < at + _NOTICE_S
        )
        return msgspec.structs.replace(
            state,
            busy=busy and f"{busy} {self._news}".strip(),
            error=error,
            notices=tuple(notices),
            found=self._found,
            setup=self._setup,
        )

    def do(self, words: str, work: Callable[[], object]) -> None:
        """A slow order, in the caller's thread."""
        self._begin(words)
        try:
            work()
        finally:
            self._busy = ""
            self._working.release()

    def serve(self) -> None:
        """Until told to end, or left alone with nothing to record."""
        seen_at = time.monotonic() + _START_S
        while not self.ended.wait(0.2):
            state = self.state()
            if self.clients or state.busy or state.step is not None:
                seen_at = time.monotonic()
            if not state.busy and self._bench and self._bench.run and self._bench.run.wait(0):
                with contextlib.suppress(UserError):
                    self._later("The run has ended.", self.bench.check)
            patience_s = _ALONE_S if state.stage != "run" else _FINISHED_S if state.steps else None
            if patience_s and time.monotonic() > seen_at + patience_s:
                return

    def close(self) -> None:
        logging.getLogger("acquisition").removeHandler(self)
        try:
            if self._bench:
                self._bench.close()
        finally:
            self._server.close()
            super().close()

    def _begin(self, words: str) -> None:
        if not self._working.acquire(blocking=False):
            raise UserError(f"Wait a moment. {self._busy}")
        self._busy, self._news, self._error = words, "", ""
        self._notices.clear()

    def _later(self, words: str, work: Callable[[], object]) -> None:
        def guarded() -> None:
            try:
                work()
            except Exception as error:  # Nobody would see this thread's traceback.
                self._error = (
                    str(error) if isinstance(error, UserError) else f"It failed: {error!r}"
                )
            finally:
                self._busy = ""
                self._working.release()

        self._begin(words)
        threading.Thread(target=guarded, daemon=True).start()

    def _obey(self, order: str, arguments: dict[str, Any]) -> BenchState:
        match order:
            case "state":
                pass
            case "find":
                threading.Thread(target=self._find, daemon=True).start()
            case "connect":
                self._later("Connecting.", lambda: self._connect(arguments["setup"]))
            case "save":
                setup = msgspec.convert(arguments["setup"], Setup)
                values = choices.as_settings(setup, f"{self._name}-protocol")
                choices.save_settings(Path(arguments["path"]), values, arguments["overwrite"])
            case "disconnect":
                self._later("Disconnecting.", self._disconnect)
            case "impedance":
                self._later(
                    "Measuring.", lambda: self.bench.measure_impedance(bool(arguments.get("yes")))
                )
            case "start":
                self.do("Starting.", lambda: self.bench.start())
            case "correct":
                some = msgspec.convert(arguments["corrections"], list[Correction])
                self.bench.correct(*some, undo=bool(arguments.get("undo")))
            case "report":
                self._later("Making the report.", lambda: self.bench.report())
            case "stop":
                self.ended.set()
            case _:
                self.bench.steer(order)
        return self.state()

    def _find(self) -> None:
        from acquisition import lsl

        lsl.configure(self._local)
        self._found = choices.find()

    def _connect(self, given: dict[str, Any]) -> None:
        self._setup = msgspec.convert(given, Setup)
        self.bench.connect(**given)
        choices.remember(self._setup)

    def _disconnect(self) -> None:
        self.bench.disconnect()
        self._setup = self.bench.state().setup


def join_or_start(name: str, local: bool, setup: Setup) -> tuple[Client, bool]:
    """A client of the session, and whether that is new. A new one outlives this process."""
    with contextlib.suppress(NoSessionError):
        return Client(name), False
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, name, "local" if local else "network"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env={"OPENBLAS_NUM_THREADS": "1"}
        | dict(os.environ)
        | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    threading.Thread(
        target=process.communicate, args=(msgspec.json.encode(setup),), daemon=True
    ).start()
    deadline = time.monotonic() + _START_S
    while process.returncode is None and time.monotonic() < deadline:
        time.sleep(0.02)
        with contextlib.suppress(NoSessionError):
            return Client(name), True
    raise UserError("The session's process did not start. `ergline bench --no-view` will say why.")


def _main(name: str, local: bool) -> None:
    logging.getLogger("acquisition").setLevel(logging.INFO)
    setup = msgspec.json.decode(sys.stdin.buffer.read(), type=Setup)
    with contextlib.closing(Host(name, local, setup)) as host:
        signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=host.ended.set).start())
        host.serve()


if __name__ == "__main__":
    _main(sys.argv[1], sys.argv[2] == "local")
    os._exit(0)  # A thread may still be inside a driver or the compiler.
