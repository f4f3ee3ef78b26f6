"""A recording's sweeps while it grows, cleaned and cut just as `report --causal` does it."""

import contextlib
import math
import time
from collections import deque
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from acquisition.formats.xdf import log
from acquisition.formats.xdf.header import Header
from acquisition.formats.xdf.tail import RewrittenError, Tail
from acquisition.model.findings import FindingLog
from acquisition.model.signals import Block, LogRecord, Marker
from acquisition.run.background import Background
from acquisition.run.playback import Playback, RateProbe
from acquisition.session.corrections import saved_corrections
from acquisition.session.files import find_session
from acquisition.session.sweeps import SessionSweeps
from acquisition.settings.definitions import CleaningSettings
from stream_filters.model.corrections import Correction

_MARKER_WAIT_S = 0.25  # The latest samples wait this long for their markers to be recorded.
_RATE_WAIT_S = 3.0  # Of samples, by when a wrong declared rate has shown.
_QUIET_S = 1.0  # Then the source has stalled, and nothing is held back any longer.
_BATCH_S, _BATCH_VALUES = 2.0, 500_000


class RecordingFollower:
    """Follows the session that `path` is a part of. `sweeps` is replaced if it has to start over.

    Its methods raise `UserError` if a file cannot be read. What the cleaning finds is not raised
    again, since the live run has found the same.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._findings = FindingLog(silent=True)
        self._files = find_session(path)
        self._corrections = self._files.corrections
        self._rates: dict[Path, _Rate] = {}
        self._saved: tuple[object, tuple[Correction, ...]] = None, ()
        self._start_over()

    def advance(self, budget_s: float = math.inf) -> bool:
        """Take in what has been recorded, for about that long. True if nothing is left for now.

        With no budget it also waits for the compiler, and always looks for a later part.
        """
        until = time.monotonic() + budget_s
        if budget_s == math.inf:
            self._look_at = 0.0
        with self._findings.collecting():
            while time.monotonic() < until:
                if self._part.is_compiling and budget_s < math.inf:
                    return False
                try:
                    if not self._step():
                        return True
                except RewrittenError:
                    self._rates.clear()
                    self._start_over()
        return False

    def corrections(self) -> tuple[Correction, ...]:
        """Those that are saved beside the recording now."""
        try:
            status = self._corrections.stat()
        except OSError:
            return ()
        version = status.st_ino, status.st_mtime_ns, status.st_size
        if version != self._saved[0]:
            with self._findings.collecting():
                self._saved = version, saved_corrections(self._files)
        return self._saved[1]

    def _start_over(self) -> None:
        self.sweeps = SessionSweeps()
        self._done: list[Path] = []
        self._part = _Part(self._files.parts[0], [])
        self._look_at = 0.0

    def _step(self) -> bool:
        """Do a bounded piece of work, and say whether there is more."""
        part = self._part
        if part.is_finished:
            return self._next_part()
        rate = self._rates.setdefault(part.path, _Rate(part.path))
        if rate.read():
            return True
        if part.rate_hz not in (None, rate.hz):
            self._start_over()
            return True
        has_more = part.read()
        if part.rate_hz is None and rate.hz and (rate.is_known or part.is_quiet):
            return part.begin(rate.hz) or has_more
        part.play(self.sweeps)
        return has_more or part.is_finished

    def _next_part(self) -> bool:
        if time.monotonic() < self._look_at:
            return False
        self._files = find_session(self.path)
        done = [*self._done, self._part.path]
        if (later := next((p for p in self._files.parts if p not in done), None)) is None:
            self._look_at = time.monotonic() + _QUIET_S
            return False
        self._done, self._part = done, _Part(later, self._part.markers)
        return True


class _Rate:
    """A part's true rate, read ahead of its playback. `hz` is None until it has samples."""

    def __init__(self, path: Path) -> None:
        self._tail = Tail(path)
        self._probe: RateProbe | None = None
        self._first_s = self._last_s = 0.0

    @property
    def hz(self) -> float | None:
        return self._probe.rate_hz if self._probe else None

    @property
    def is_known(self) -> bool:
        return abs(self._last_s - self._first_s) >= _RATE_WAIT_S

    def read(self) -> bool:
        """Read a chunk of samples, if there is one and it is still needed."""
        if self._probe and self._probe.is_done:
            return False
        for header, items in self._tail.read():
            if header.role == "raw" and header.exact:
                for block in (item for item in items if isinstance(item, Block)):
                    if self._probe is None:
                        self._probe, self._first_s = RateProbe(header.exact), block.stamps[0]
                    self._probe.add(block)
                    self._last_s = block.stamps[-1]
                return True
        return False


class _Part:
    """One file on its way into a playback. `markers` are those that have not been given to it."""

    def __init__(self, path: Path, markers: list[Marker]) -> None:
        self.path, self.markers = path, markers
        self.rate_hz: float | None = None
        self.is_finished = False
        self._tail = Tail(path)
        self._header: Header | None = None
        self._raw: list[Block] = []
        self._records: list[LogRecord] = []
        self._reference: deque[Block] = deque()
        self._reference_header: Header | None = None
        self._making: Background[Playback] | None = None
        self._playback: Playback | None = None
        self._grew_at, self._is_at_end = time.monotonic(), False

    @property
    def is_compiling(self) -> bool:
        return self._making is not None and not self._making.is_done

    @property
    def is_quiet(self) -> bool:
        is_still = self._tail.is_closed or time.monotonic() - self._grew_at > _QUIET_S
        return self._is_at_end and is_still

    def read(self) -> bool:
        """Read a batch of samples with all that lies between them. True if more may follow."""
        frames, self._is_at_end = 0, False
        for header, items in self._tail.read():
            for item in items:
                self._take(header, item)
            if header.role == "raw":
                self._header, self._grew_at = header, time.monotonic()
                frames += sum(len(item.stamps) for item in items if isinstance(item, Block))
                if frames > min(_BATCH_S * header.rate_hz, _BATCH_VALUES / header.channel_count):
                    return True
        self._is_at_end = True
        return False

    def begin(self, rate_hz: float) -> bool:
        """Start to make the playback, which may compile. False while there is no sample yet."""
        if (header := self._header) is None or header.exact is None:
            return False
        info = replace(header.exact, rate_hz=rate_hz)
        settings = CleaningSettings().over_recorded(header.settings or {}, str(self.path))
        self.rate_hz, self._making = rate_hz, Background(lambda: Playback(info, settings, False))
        return True

    def play(self, sweeps: SessionSweeps) -> None:
        if self._making is None:
            self.is_finished = self._tail.is_closed and self._is_at_end and not self._raw
            return
        if (playback := self._playback) is None:
            playback = self._playback = self._making.result()
            pipeline = playback.pipeline
            sweeps.begin_part(self.path.name, pipeline.layout, pipeline.triggers_locked)
            playback.start([sweeps], check_hum=False)
        for record in self._records:
            sweeps.log(record)
        playback.add_markers(self.markers)
        self._records, self.markers = [], []
        reference = self._reference_header
        if reference and reference.exact and playback.pipeline.reference is None:
            playback.add_reference(reference.exact, self._next_reference)
        is_quiet = self.is_quiet
        self._feed(playback, 0 if is_quiet else self._held_frames(playback))
        if is_quiet and self._tail.is_closed:
            self.markers, self.is_finished = playback.finish(), True
            sweeps.close()
        elif is_quiet and sweeps.averager:
            playback.place_markers()
            sweeps.averager.flush()
        elif sweeps.averager:
            sweeps.averager.update()

    def _held_frames(self, playback: Playback) -> int:
        """A marker with a negative delay comes that much longer after its flash."""
        triggers = playback.pipeline.routing.triggers
        early_s = max(0.0, -triggers.delay_ms / 1000) if triggers else 0.0
        return math.ceil((_MARKER_WAIT_S + early_s) * playback.pipeline.rate_hz)

    def _feed(self, playback: Playback, held: int) -> None:
        if (count := sum(len(block.stamps) for block in self._raw) - held) > 0:
            samples, stamps = map(np.concatenate, zip(*self._raw, strict=True))
            self._raw = [Block(samples[count:], stamps[count:])] if held else []
            playback.feed(Block(samples[:count], stamps[:count]))

    def _take(self, header: Header, item: Block | Marker) -> None:
        if isinstance(item, Block):
            if header.role == "raw":
                self._raw.append(item)
            elif header.role == "reference":
                self._reference_header = self._reference_header or header
                if header is self._reference_header:  # As a report does, use the first alone.
                    self._reference.append(item)
        elif header.role == "markers":
            self.markers.append(item)
        elif header.role == "log":
            with contextlib.suppress(msgspec.DecodeError):  # The report will tell of the damage.
                self._records += filter(None, [log.decode(item)])

    def _next_reference(self) -> Block | None:
        return self._reference.popleft() if self._reference else None
