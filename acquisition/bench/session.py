"""A bench session: connect, check the electrodes, play and record a protocol, and report."""

import contextlib
import os
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import msgspec

from acquisition import lsl
from acquisition.bench import choices, electrodes, names, report_process
from acquisition.bench.flashing import Flashing
from acquisition.bench.protocol import Protocol, load_protocol
from acquisition.bench.review import Review, check_form
from acquisition.bench.simulator import Simulator
from acquisition.model.address import Address, nearest
from acquisition.model.errors import UserError
from acquisition.model.findings import FindingLog, show
from acquisition.model.signals import LogRecord
from acquisition.run.about import about
from acquisition.run.live import LiveRun
from acquisition.settings.definitions import BenchSettings
from stream_filters.model.bench import SIMULATOR, BenchState, Stage
from stream_filters.model.corrections import Correction
from stream_filters.model.findings import Finding, warning_texts

_LAST_RESPONSE_S = 1.0  # What is still recorded after the protocol has been stopped.


class Bench:
    """Goes from stage to stage of `state()`. Each method raises `UserError`.

    It publishes the run as `name`, and the protocol's markers as `name`-protocol.
    """

    def __init__(self, name: str = "ergline", local: bool = False) -> None:
        lsl.configure(local)
        self.name, self.protocol_stream = name, f"{name}-protocol"
        self.run: LiveRun | None = None
        self.settings = BenchSettings()
        self.findings = FindingLog(clock=lsl.pylsl.local_clock)
        self._state = BenchState()
        self._review: Review | None = None
        self._reported: tuple[Finding, ...] | None = None
        self._unwritten: list[LogRecord] = []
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
        if state.stage == "done":
            now["step"] = None
        findings = self.findings.current() if self._reported is None else self._reported
        return msgspec.structs.replace(
            state,
            **now,
            findings=findings,
            notices=warning_texts(findings),
            corrections=self._review.corrections if self._review else (),
        )

    def connect(self, protocol: Protocol | None = None, /, **settings: Any) -> None:
        """Start the run, not yet recorded. The keywords are the long flags of `ergline bench`.

        A `Protocol` may come before them, in the place of the one that they name.
        """
        self.connect_with(choices.with_choices(BenchSettings(), settings), protocol)

    def connect_with(self, settings: BenchSettings, protocol: Protocol | None = None) -> None:
        """`connect`, for settings that have been checked already."""
        self.disconnect()
        self.settings = settings
        self._update(setup=choices.as_setup(settings))
        is_named = protocol is None and choices.has_protocol(settings)
        self._protocol = load_protocol(settings.protocol) if is_named else protocol
        if not self._folder.is_dir():
            raise UserError(f"There is no folder {settings.folder} for the recording.")
        for_run = choices.run_settings(settings, self.protocol_stream)
        self._run_settings = replace(for_run, name=self.name)
        try:
            if settings.source == SIMULATOR:
                raise UserError("The simulator has no electrodes, and so no impedance.")
            current, needs_yes = electrodes.drive(str(for_run.source))
        except UserError as error:
            self._update(current=str(error))
        else:
            self._update(current=current, can_measure=True, needs_yes=needs_yes)
        self._open()

    def disconnect(self) -> None:
        """Back to the start, for other choices or another subject."""
        self._expect("setup", "check", "done")
        self._release()
        if self._state.stage == "done":
            self.settings = replace(
                self.settings, subject=None, note=None, impedance=None, record=None
            )
        self._state = BenchState(setup=choices.as_setup(self.settings))
        self._flashing = self._report = self._review = self._reported = None
        self.findings, self._unwritten = FindingLog(clock=lsl.pylsl.local_clock), []

    def measure_impedance(self, yes: bool = False) -> dict[str, float | None]:
        """The run makes way meanwhile. `yes` agrees to the Ganglion's current."""
        self._expect("check")
        state = self._state
        if not state.can_measure or (state.needs_yes and not yes):
            raise UserError(state.current + " It needs your yes." * state.can_measure)
        self._release()
        self._update(impedance_kohm={})
        try:
            with self.findings.collecting():
                return electrodes.measure_impedance(
                    str(self._run_settings.source),
                    self._run_settings.port,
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
        protocol, flashing = self._protocol, None
        if protocol:
            with self.findings.collecting():
                flashing = Flashing(protocol, self.settings.pulse, self._publish, self.run)
        try:
            path = self._run_settings.record or (self._record() if record else None)
        except UserError:
            if flashing:
                flashing.close()
            raise
        self._flashing = flashing
        recording = Path(path).expanduser().absolute() if path else None
        self._review = Review(recording, self.run.recording_id) if recording else None
        self._update(stage="run", recording=str(recording or ""))
        if flashing:
            flashing.start()
        return self._state.recording

    def steer(self, order: str) -> None:
        """`pause`, `resume`, `repeat` or `skip` a step, or `go` on before its wait is over."""
        self._expect("run")
        if order not in STEERING or self._flashing is None:
            raise UserError(f"There is no protocol to {order}. {nearest(order, STEERING)}")
        with self.findings.collecting():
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

    def correct(self, *corrections: Correction, undo: bool = False, check: bool = True) -> None:
        """Set marks or sweeps by hand, or with `undo` leave them to ergline again.

        They are saved beside the recording, and so apply to each later report of it. With `check`,
        the sweeps are cut first, and a correction that they cannot take is refused.
        """
        if (review := self._review) is None:
            raise UserError("Nothing has been recorded, so there is nothing to correct.")
        for one in corrections:
            check_form(one, undo)
        if check and not undo:
            state = self.state()
            is_over = state.steps and state.step is None
            is_done = state.stage == "done"
            review.check(corrections, "ended" if is_done else "over" if is_over else "flashing")
        review.correct(corrections, undo)
        text = "The report lacks the latest corrections. Make it again."
        outdated = Finding.of("report-outdated", text)
        if self._reported is not None and outdated not in self._reported:
            self._reported = outdated, *self._reported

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
            beside = self._folder / recording.stem
            self._report = names.free_name(Path(folder or beside), is_folder=True).absolute()
        found = [
            replace(one, file=None) if one.file == recording.name else one  # That is understood.
            for one in report_process.report(recording, self._report, self._unwritten)
        ]
        told = {
            (one.code, one.text) for one in (*self.findings.told.copy(), *(self._reported or ()))
        }
        show(one for one in found if one.is_warning and (one.code, one.text) not in told)
        shown = {(one.code, one.text) for one in found}
        errors = [one for one in self.findings.current() if one.severity == "error"]
        found += [one for one in errors if (one.code, one.text) not in shown]
        self._reported, pdf = tuple(found), self._report / "report.pdf"
        self._update(report=str(pdf))
        return pdf

    @property
    def _folder(self) -> Path:
        return Path(self.settings.folder).expanduser()

    def close(self) -> None:
        self._closing.set()
        if self._flashing:
            self._flashing.close()
        self._release()

    def _open(self) -> None:
        chosen, settings = self.settings, self._run_settings
        try:
            with contextlib.ExitStack() as stack:
                self._markers = (
                    lsl.open_marker_outlet(self.protocol_stream) if self._protocol else None
                )
                stack.callback(setattr, self, "_markers", None)
                simulator = None
                if chosen.source == SIMULATOR:
                    follow = Address(self.protocol_stream) if self._protocol else None
                    name = f"simulator-{os.getpid()}"
                    simulator = stack.enter_context(Simulator(name, follow=follow, photodiode=True))
                    settings = settings.updated(simulator.settings)
                run = stack.enter_context(contextlib.closing(LiveRun(settings, 10, self.findings)))
                labels = [label.casefold() for label in run.labels]
                for eye in filter(None, (chosen.right_eye, chosen.left_eye)):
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
        path = names.new_recording(self._folder, self.settings.subject or "")
        more = {
            "impedance_kohm": state.impedance_kohm,
            "protocol": self._protocol and self._protocol.title,
        }
        self.run.record(path, about(self._run_settings) | {k: v for k, v in more.items() if v})
        return path

    def _publish(self, label: str, stamp: float) -> None:
        if (outlet := self._markers) is not None:
            outlet.push_sample([label], stamp)

    def _release(self) -> None:
        with self._lock:
            run, self.run, stack, self._stack = self.run, None, self._stack, contextlib.ExitStack()
        try:
            stack.close()
        finally:
            if run is not None:
                self._unwritten = run.unwritten
                # What held for the source has ended with it, but a failed write has not.
                self.findings.end_holding(keep=("recording-incomplete",))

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
