"""A live run from start to end: connect, warm up, run, and begin anew if the source changes."""

import contextlib
import gc
import logging
import math
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from acquisition import lsl
from acquisition.formats.xdf.writer import EVENTS
from acquisition.lsl.outlets import SUFFIXES
from acquisition.lsl.sources import LslSource
from acquisition.model.address import Address, parse_address
from acquisition.model.errors import SourceChangedError, UserError
from acquisition.model.findings import FindingLog, collecting_thread, emit
from acquisition.model.paths import check_output
from acquisition.model.signals import NOTE, Layout, LogRecord, Marker, Source
from acquisition.run.about import about
from acquisition.run.background import Background
from acquisition.run.loop import Loop
from acquisition.run.parts import RecordingParts
from acquisition.run.pipeline import Pipeline, parse_filters, warm_up
from acquisition.run.side_streams import SideStream
from acquisition.run.status import Figures
from acquisition.settings.definitions import RunSettings
from stream_filters.model.events import Annotation, AnnotationKind
from stream_filters.model.findings import Finding, code_of, counted

log = logging.getLogger(__name__)

_LEAST_PATIENCE_S = 30.0
_LOOK_S = 0.1


class LiveRun:
    """Construction returns once the outlet is open. The run then goes on in threads of its own.

    `results` has the last figures for each shape that the source has had, once that has ended.
    An LSL source is awaited for `patience_s`, or else for ever. What the run finds goes to the
    log `findings`, or else to one of its own.
    """

    def __init__(
        self,
        settings: RunSettings,
        patience_s: float | None = None,
        findings: FindingLog | None = None,
    ) -> None:
        self.name, self.results = settings.name, list[Figures]()
        self._settings = settings
        self._findings = findings or FindingLog(clock=lsl.pylsl.local_clock)
        self._parts: RecordingParts | None = None
        self._error: Exception | None = None
        self._stopping, self._ended = threading.Event(), threading.Event()
        with self._findings.collecting():
            self._open(patience_s)

    def _open(self, patience_s: float | None) -> None:
        settings, described = self._settings, about(self._settings)
        _check_record(settings)
        lsl.configure(settings.local)
        address = _check_addresses(settings)
        parse_filters(settings)
        warming = Background(lambda: warm_up(settings))
        taken = Background(lambda: lsl.is_published_here(settings.name))
        self._origin = f"/{settings.source}/{settings.port}"
        with contextlib.ExitStack() as stack:
            # The status must not keep the loop from the interpreter for the default 5 ms.
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(5e-5)
            self._sides = [
                stack.enter_context(contextlib.closing(side)) for side in _side_streams(settings)
            ]
            self._source = stack.enter_context(
                contextlib.closing(_open_source(settings, address, patience_s))
            )
            # The other run may have ended while the source was awaited.
            if taken.result() and lsl.is_published_here(settings.name):
                raise UserError(
                    f"Another run on this computer publishes {settings.name!r}, and its readers "
                    "would take this one for it. Give this run another name with --name."
                )
            warming.result()
            pipeline = self._pipeline()
            for side in self._sides:
                side.start(again=False)
            # A full collection of all that the libraries have loaded would stall the loop.
            stack.callback(gc.unfreeze)
            gc.freeze()
            if address:
                self._source.start()  # Whoever sees the outlet may push at once.
            stack.callback(self._end_recording)
            if settings.record is not None:
                self._begin_recording(RecordingParts(Path(settings.record).expanduser(), described))
            self._loop = self._new_loop(pipeline)
            with contextlib.ExitStack() as unstarted:
                unstarted.callback(self._loop.close)
                if not address:
                    self._source.start()
                self._ends_at = time.monotonic() + (settings.duration or math.inf)
                self._loop.start(self._ends_at)
                collecting_thread(self._supervise, "run").start()
                unstarted.pop_all()
            self._stack = stack.pop_all()

    @property
    def labels(self) -> tuple[str, ...]:
        """The source's channels."""
        return self._source.info.labels

    def record(self, path: Path, about: Mapping[str, Any]) -> None:
        """Record from now on, in a run that began without. The file is replaced."""
        parts = RecordingParts(path, about)
        with self._findings.collecting():
            self._loop.record(parts)
        self._begin_recording(parts)

    def log(self, record: LogRecord) -> None:
        """Store an event, an annotation or a finding in the recording. Its `at_s` is a stamp."""
        if self._parts is not None:
            self._parts.log(record)

    def note(self, text: str, kind: AnnotationKind = "note", step: int | None = None) -> None:
        """Store what the operator did, and put it among the events for other programs to read."""
        stamp = lsl.pylsl.local_clock()
        self.log(Annotation(stamp, kind, text, step=step))
        if self._parts and self._parts.recorder:
            self._parts.recorder.put(EVENTS, Marker(stamp, NOTE + text))

    @property
    def recording_id(self) -> str | None:
        return self._parts.id if self._parts else None

    @property
    def unwritten(self) -> list[LogRecord]:
        """After `close`, the records that the disk did not take."""
        return list(self._parts.unwritten) if self._parts else []

    def status(self) -> Figures:
        """The latest figures, which are new twice a second."""
        return self._loop.figures

    def wait(self, timeout_s: float | None = None) -> bool:
        """Whether the run has ended by itself, as after its duration, within the timeout."""
        deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        # Short waits, because Windows holds Ctrl-C back until a wait ends.
        while not self._ended.wait(max(0, min(_LOOK_S, deadline - time.monotonic()))):
            if time.monotonic() >= deadline:
                return False
        return True

    def close(self) -> None:
        """Stop, finish the recording and release the source. Raises whatever ended the run."""
        self._stopping.set()
        self._loop.stop.set()
        with self._stack:
            self.wait()
        error, self._error = self._error, None
        if error is not None:
            raise error

    def _begin_recording(self, parts: RecordingParts) -> None:
        self._parts, self._findings.listener = parts, self._record_finding
        for finding in self._findings.current():
            if not code_of(finding).brief:  # Those are of moments before the recording.
                self._record_finding(finding)

    def _end_recording(self) -> None:
        if self._parts is not None:
            self._parts.close()
        self._findings.listener = None

    def _record_finding(self, finding: Finding) -> None:
        if code_of(finding).recorded:
            self.log(replace(finding, at_s=self._findings.origin_s + (finding.at_s or 0)))

    def _new_loop(self, pipeline: Pipeline) -> Loop:
        return Loop(self._source, pipeline, self._sides, self._origin, self._findings, self._parts)

    def _pipeline(self) -> Pipeline:
        info, settings = self._source.info, self._settings
        pipeline = Background(lambda: Pipeline(info, settings, name=settings.name)).result()
        _announce(pipeline.layout)
        pipeline.routing.announce()
        return pipeline

    def _successor(self, ending: Exception | None) -> Pipeline | None:
        """The pipeline for a source that has changed, made while the old part can record why."""
        if ending is None:
            return None
        if not isinstance(ending, SourceChangedError):
            _tell_failure(ending)
            raise ending
        try:
            pipeline = self._pipeline()
        except Exception as error:
            _tell_failure(error)
            raise
        emit(
            "source-changed",
            f"{self._source.info.name} came back changed, with other channels or another rate. "
            "Its outlets and its recording begin anew.",
            at_s=lsl.pylsl.local_clock(),  # Each change is a finding of its own.
        )
        return pipeline

    def _supervise(self) -> None:
        try:
            while True:
                loop = self._loop
                while not (self._stopping.is_set() or loop.stop.wait(_LOOK_S)):
                    pass
                try:
                    pipeline = self._successor(loop.error)
                finally:
                    loop.close()
                    self.results.append(loop.figures)
                if pipeline is None:  # Closing the loop may yet have failed.
                    is_change = isinstance(loop.error, SourceChangedError)
                    self._error = None if is_change else loop.error
                    return
                for side in self._sides:
                    side.start(again=True)
                for marker in loop.unplaced_markers():  # The new samples may reach back to them.
                    pipeline.markers.add(marker)
                self._loop = self._new_loop(pipeline)
                self._loop.start(self._ends_at)
                log.info("Publishing %r on LSL again.", self.name)
        except Exception as error:
            self._error = error
        finally:
            self._ended.set()


def _tell_failure(error: Exception) -> None:
    cause = error if isinstance(error, UserError) else f"{type(error).__name__}."
    emit("run-failed", f"The run has ended before its time, and nothing later is recorded: {cause}")


def _check_record(settings: RunSettings) -> None:
    if settings.record is not None:
        path = Path(settings.record).expanduser()
        if path.suffix.lower() != ".xdf":
            raise UserError(
                f"--record writes XDF, so the name must end in .xdf; not {path.name!r}."
            )
        check_output(path, settings.overwrite)
        if not path.parent.is_dir():
            raise UserError(f"Cannot record to {path}: there is no folder {path.parent}.")


def _check_addresses(settings: RunSettings) -> Address | None:
    """Refuse a run that would read itself. Gives the source's address, unless it is a board."""
    if settings.source is None:
        raise UserError(
            "Name a source: --source lsl:NAME (see `ergline streams`), "
            "or a board such as --source cyton (see `ergline profiles`)."
        )
    is_lsl = settings.source.lower().startswith("lsl:")
    address = parse_address(settings.source, "--source") if is_lsl else None
    if address and settings.port:
        raise UserError("--port is for a board, and the source is an LSL stream. Leave it out.")
    own = [settings.name + suffix for suffix in SUFFIXES]
    for read in (address, settings.reference_address, settings.marker_address):
        if read and read.kind == "lsl" and read.name in own:
            raise UserError(
                f"{read.name!r} is the name of this run's own outlet, which it never reads. "
                "Give the outlet another with --name."
            )
    return address


def _open_source(
    settings: RunSettings, address: Address | None, patience_s: float | None
) -> Source:
    if address is None:
        from acquisition.boards.source import BoardSource

        return BoardSource(str(settings.source), settings.port)
    patience_s = patience_s or (settings.duration and max(settings.duration, _LEAST_PATIENCE_S))
    return LslSource(address, lsl.find(address, patience_s))


def _side_streams(settings: RunSettings) -> Iterator[SideStream]:
    roles = {"trigger": settings.marker_address, "reference": settings.reference_address}
    for role, address in roles.items():
        if address is not None and address.kind == "lsl":
            yield SideStream(address, role, coded=bool(settings.eye_codes))


def _announce(layout: Layout) -> None:
    info, filters = layout.raw, " then ".join(layout.settings["filters"])
    channels = counted(len(info.channels), "channel")
    log.info("%s: %s at %g Hz, through %s.", info.name, channels, info.rate_hz, filters)
