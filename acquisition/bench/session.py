"""A bench session: connect, check the electrodes, play and record a protocol, and report."""

import contextlib
import logging
import os
import threading
import time
from pathlib import Path
from typing import Any, Self

import msgspec

from acquisition import lsl
from acquisition.bench import electrodes, results
from acquisition.bench.flashing import Flashing
from acquisition.bench.protocol import Protocol, load_protocol
from acquisition.bench.setup import as_settings
from acquisition.bench.simulator import Simulator
from acquisition.model.address import Address, nearest
from acquisition.model.errors import UserError
from acquisition.run.about import about
from acquisition.run.live import LiveRun
from acquisition.run.settings import Settings
from viewers.bench_state import NO_PROTOCOL, SIMULATOR, BenchState, Correction, Setup, Stage

log = logging.getLogger(__name__)

_LAST_RESPONSE_S = 1.0  # What is still recorded after the protocol has been stopped.


class Bench:
    """Goes from stage to stage of `state()`. Each method raises `UserError`.

    It publishes the run as `name`, and the protocol's markers as `name`-protocol.
    """

    def __init__(self, name: str = "ergline", local: bool = False) -> None:
        lsl.configure(local)
        self.name, self.protocol_stream = name, f"{name}-protocol"
        self.run: LiveRun | None = None
        self._state = BenchState()
        self._protocol: Protocol | None = None
        self._flashing: Flashing | None = None
        self._stack, self._lock = contextlib.ExitStack(), threading.RLock()
        self._closing = threading.Event()
        self._report: Path | None = None
        self._connections = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def state(self) -> BenchState:
        state, flashing = self._state, self._flashing
        now = flashing.state() if flashing else {}
        return msgspec.structs.replace(
            state, **now | ({"step": None} if state.stage == "done" else {})
        )

    def connect(self, protocol: Protocol | None = None, /, **choices: Any) -> None:
        """Start the run, not yet recorded. The keywords are the fields of `Setup`.

        A `Protocol` may come before them, in the place of the one that they name.
        """
        self._connect(as_setup(choices), protocol)

    def disconnect(self) -> None:
        """Back to the start, for other choices or another subject."""
        self._expect("setup", "check", "done")
        self._release()
        setup = self._state.setup
        if self._state.stage == "done":
            setup = msgspec.structs.replace(setup, subject="", note="")
        self._state, self._flashing, self._report = BenchState(setup=setup), None, None

    def measure_impedance(self, yes: bool = False) -> dict[str, float | None]:
        """The run makes way meanwhile. `yes` agrees to the Ganglion's current."""
        self._expect("check")
        state = self._state
        if not state.can_measure or (state.needs_yes and not yes):
            raise UserError(state.current + " It needs your yes." * state.can_measure)
        self._release()
        self._update(impedance_kohm={})
        try:
            return electrodes.measure_impedance(
                str(self._settings.source),
                self._settings.port,
                yes=yes,
                each=lambda one: self._update(
                    impedance_kohm=self._state.impedance_kohm | {one.channel: one.kohm}
                ),
                stop=self._closing,
            )
        finally:
            if not self._closing.is_set():
                self._open()

    def start(self, record: bool = True) -> str:
        """Begin the protocol and the recording. Gives its name, which was not taken."""
        self._expect("check")
        assert self.run
        setup, protocol = self._state.setup, self._protocol
        pulse = setup.pulse.strip()
        flashing = Flashing(protocol, pulse, self._publish, self.run.note) if protocol else None
        try:
            path = self._settings.record or (self._record() if record else None)
        except UserError:
            if flashing:
                flashing.close()
            raise
        self._flashing = flashing
        self._update(stage="run", recording=str(Path(path).expanduser().absolute()) if path else "")
        if flashing:
            flashing.start()
        return self._state.recording

    def steer(self, order: str) -> None:
        """`pause`, `resume`, `repeat` or `skip` a step, or `go` on before its wait is over."""
        self._expect("run")
        if order not in STEERING or self._flashing is None:
            raise UserError(f"There is no protocol to {order}. {nearest(order, STEERING)}")
        getattr(self._flashing, order)()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Whether the protocol has come to its end within the timeout."""
        deadline = time.monotonic() + (timeout_s if timeout_s is not None else float("inf"))
        while self.state().step is not None and time.monotonic() < deadline:
            self.check()
            time.sleep(0.05)
        return self.state().step is None

    def check(self) -> None:
        """Raise whatever has ended the run."""
        if (run := self.run) is not None and run.wait(0):
            self.finish() if self._state.stage == "run" else self.disconnect()

    def correct(self, *corrections: Correction, undo: bool = False) -> None:
        """Set marks or sweeps by hand, or with `undo` leave them to ergline again."""
        if not self._state.recording:
            raise UserError("Nothing has been recorded, so there is nothing to correct.")
        with self._lock:
            places = {results.place(one) for one in corrections}
            kept = [one for one in self._state.corrections if results.place(one) not in places]
            kept += [] if undo else corrections
            results.write_marks(Path(self._state.recording), kept)
            self._update(corrections=tuple(kept))

    def finish(self) -> None:
        """End the protocol and the recording, and release the source."""
        self._expect("run", "done")
        if self._flashing and self._state.stage == "run":
            self._flashing.close()
            self._closing.wait(_LAST_RESPONSE_S)
        self._update(stage="done")
        self._release()

    def report(self, folder: Path | str | None = None) -> Path:
        """Finish, and make the report with the corrections. Gives the PDF."""
        if not self._state.recording:
            raise UserError("Nothing has been recorded, so there is nothing to report.")
        self.finish()
        recording = Path(self._state.recording)
        if folder is not None or self._report is None:
            beside = Path(self._state.setup.folder).expanduser() / recording.stem
            self._report = results.free_name(Path(folder or beside), is_folder=True)
        pdf = results.report(recording, self._report, bool(self._state.corrections))
        self._update(report=str(pdf))
        return pdf

    def close(self) -> None:
        self._closing.set()
        if self._flashing:
            self._flashing.close()
        self._release()

    def _connect(self, setup: Setup, protocol: Protocol | None) -> None:
        self.disconnect()
        self._update(setup=setup)
        is_named = protocol is None and setup.protocol.strip() not in (NO_PROTOCOL, "")
        self._protocol = load_protocol(setup.protocol.strip()) if is_named else protocol
        if not Path(setup.folder).expanduser().is_dir():
            raise UserError(f"There is no folder {setup.folder} for the recording.")
        words = {key: text for key in ("subject", "note") if (text := getattr(setup, key).strip())}
        values = as_settings(setup, self.protocol_stream) | words | {"name": self.name}
        self._settings = Settings().updated(values)
        try:
            if setup.source == SIMULATOR:
                raise UserError("The simulator has no electrodes, and so no impedance.")
            current, needs_yes = electrodes.drive(str(self._settings.source))
        except UserError as error:
            self._update(current=str(error))
        else:
            self._update(current=current, can_measure=True, needs_yes=needs_yes)
        self._open()

    def _open(self) -> None:
        setup, settings = self._state.setup, self._settings
        try:
            with contextlib.ExitStack() as stack:
                self._markers = (
                    lsl.open_marker_outlet(self.protocol_stream) if self._protocol else None
                )
                stack.callback(setattr, self, "_markers", None)
                simulator = None
                if setup.source == SIMULATOR:
                    follow = Address(self.protocol_stream) if self._protocol else None
                    name = f"simulator-{os.getpid()}"
                    simulator = stack.enter_context(Simulator(name, follow=follow, photodiode=True))
                    settings = settings.updated(simulator.settings)
                run = stack.enter_context(contextlib.closing(LiveRun(settings, patience_s=10)))
                labels = [label.casefold() for label in run.labels]
                for eye in filter(None, map(str.strip, (setup.right_eye, setup.left_eye))):
                    if eye.casefold() not in labels:
                        raise UserError(
                            f"There is no channel {eye!r} for an eye. {nearest(eye, run.labels)}"
                        )
                if simulator:
                    simulator.start()
                self.run, self._stack = run, stack.pop_all()
        except BaseException:
            self._update(stage="setup")
            raise
        self._connections += 1
        self._update(stage="check", connection=self._connections)

    def _record(self) -> Path:
        assert self.run
        state = self._state
        path = results.new_recording(Path(state.setup.folder).expanduser(), state.setup.subject)
        more = {
            "impedance_kohm": state.impedance_kohm,
            "protocol": self._protocol and self._protocol.title,
        }
        self.run.record(path, about(self._settings) | {k: v for k, v in more.items() if v})
        return path

    def _publish(self, label: str) -> None:
        if (outlet := self._markers) is not None:
            outlet.push_sample([label])

    def _release(self) -> None:
        with self._lock:
            run, self.run, stack, self._stack = self.run, None, self._stack, contextlib.ExitStack()
        stack.close()
        for figures in run.results if run else ():
            if figures.recording_problem:
                log.warning("%s", figures.recording_problem)

    def _update(self, **changes: Any) -> None:
        with self._lock:
            self._state = msgspec.structs.replace(self._state, **changes)

    def _expect(self, *stages: Stage) -> None:
        if self._state.stage not in stages:
            raise UserError(f"That cannot be done now: {_NOW[self._state.stage]}.")


STEERING = ("pause", "resume", "repeat", "skip", "go")
_NOW = {
    "setup": "no source is connected",
    "check": "the recording has not begun",
    "run": "the session is being recorded",
    "done": "the recording has ended",
}


def as_setup(choices: dict[str, Any]) -> Setup:
    for key in choices.keys() - Setup.__struct_fields__:
        raise UserError(f"A session has no choice {key!r}. {nearest(key, Setup.__struct_fields__)}")
    texts = {key: str(value) for key, value in choices.items() if isinstance(value, Path)}
    try:
        return msgspec.convert(choices | texts, Setup)
    except msgspec.ValidationError as error:
        raise UserError(f"{error}.") from None
