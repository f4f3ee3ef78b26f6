"""A session behind its private channel, so that windows and commands can come and go."""

import contextlib
import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from acquisition.bench import choices
from acquisition.bench.control import Client, NoSessionError, Server
from acquisition.model.errors import UserError
from acquisition.settings.definitions import BenchSettings
from stream_filters.model.bench import BenchState, Found
from stream_filters.model.corrections import Correction

if TYPE_CHECKING:
    from acquisition.bench.session import Bench

_TICK_S = 0.2
_ALONE_S = 5.0  # Then a session that records nothing lets its source go.
_FINISHED_S = 3600.0  # And then one whose protocol is over ends its recording.
_START_S = 60.0


class Host(logging.Handler):
    """Slow orders are done one at a time, in a thread, while `state` goes on answering.

    As a handler of the log, it tells the window how a slow order is getting on.
    """

    def __init__(self, name: str, local: bool, settings: BenchSettings) -> None:
        super().__init__(logging.INFO)
        self.ended = threading.Event()
        self._name, self._local, self._settings, self._found = name, local, settings, Found()
        self._bench: Bench | None = None
        self._busy = self._news = self._error = ""
        self._working = threading.Lock()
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
        if record.levelno < logging.WARNING:
            self._news = record.getMessage()

    def state(self) -> BenchState:
        busy, error = self._busy, self._error  # First, so that the rest is no older.
        state = self._bench.state() if self._bench else BenchState()
        return msgspec.structs.replace(
            state,
            busy=busy and f"{busy} {self._news}".strip(),
            error=error,
            found=self._found,
            setup=choices.as_setup(self._settings),
            form=choices.form_of(self._settings),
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
        # Counted in ticks, so that a process which was suspended gives its window time to return.
        alone_s = -_START_S
        while not self.ended.wait(_TICK_S):
            state = self.state()
            is_needed = self.clients or state.busy or state.step is not None
            alone_s = 0.0 if is_needed else alone_s + _TICK_S
            if not state.busy and self._bench and self._bench.run and self._bench.run.wait(0):
                with contextlib.suppress(UserError):
                    self._later("The run has ended.", self.bench.check)
            patience_s = _ALONE_S if state.stage != "run" else _FINISHED_S if state.steps else None
            if patience_s and alone_s > patience_s:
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
                settings = choices.with_choices(self._settings, arguments["setup"])
                for_run = choices.run_settings(settings, f"{self._name}-protocol")
                choices.save_for_run(Path(arguments["path"]), for_run, arguments["overwrite"])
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
                # The window has checked it. To cut the sweeps here too would hold up the run.
                self.bench.correct(*some, undo=bool(arguments.get("undo")), check=False)
            case "report":
                self._later("Making the report.", lambda: self.bench.report())
            case "stop":
                self.ended.set()
            case _:
                self.bench.steer(order)
        return self.state()

    def _find(self) -> None:
        from acquisition import lsl
        from acquisition.bench import offers

        lsl.configure(self._local)
        self._found = offers.find()

    def _connect(self, given: dict[str, Any]) -> None:
        self._settings = choices.with_choices(self._settings, given)
        self.bench.connect_with(self._settings)
        with self.bench.findings.collecting():
            choices.remember(self._settings)

    def _disconnect(self) -> None:
        self.bench.disconnect()
        self._settings = self.bench.settings


def join_or_start(name: str, local: bool, settings: BenchSettings) -> tuple[Client, bool]:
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
        target=process.communicate, args=(json.dumps(settings.values()).encode(),), daemon=True
    ).start()
    deadline = time.monotonic() + _START_S
    while process.returncode is None and time.monotonic() < deadline:
        time.sleep(0.02)
        with contextlib.suppress(NoSessionError):
            return Client(name), True
    raise UserError("The session's process did not start. `ergline bench --no-view` will say why.")


def _main(name: str, local: bool) -> None:
    logging.getLogger("acquisition").setLevel(logging.INFO)
    settings = BenchSettings().updated(json.loads(sys.stdin.buffer.read()))
    with contextlib.closing(Host(name, local, settings)) as host:
        signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=host.ended.set).start())
        host.serve()


if __name__ == "__main__":
    _main(sys.argv[1], sys.argv[2] == "local")
    os._exit(0)  # A thread may still be inside a driver or the compiler.
