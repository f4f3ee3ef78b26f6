"""What the files of boards share: a row for each packet, with a counter that shows the losses."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acquisition.formats.recording import Recording, distinct, within_limits
from acquisition.model.errors import UserError
from acquisition.model.limits import check_signal
from acquisition.model.signals import Block, Channel, Floats, Marker, SignalInfo
from acquisition.timing.counter import FrameCounter, counter_of
from acquisition.timing.pace import Midnights, arrival_rate
from acquisition.triggers.markers import marker_text
from hardware_profiles import Counter, Profile, ProfileError, load

CYTON_RANGE_UV = 4.5e6  # at a gain of 1

_JUDGED_ROWS = 100_000
_SPAN_S = 1.0  # longer than the half-second bursts in which samples may arrive
_WRONG_RATE = 0.2


@dataclass(frozen=True)
class Columns:
    """Where a row holds what. `time` is a Unix time, or else a time of day, in any unit."""

    channels: Mapping[int, Channel]
    counter: int = 0
    time: int | None = None
    marker: int | None = None


class PacketFile(Recording):
    """Its stamps are even, and count from the first sample."""

    @abstractmethod
    def rows(self) -> Iterator[Floats]:
        """All columns of the file's rows, in pieces."""

    def describe(
        self,
        columns: Columns,
        rate_hz: float,
        counter: Counter | None = None,
        trigger: str | None = None,
    ) -> None:
        """Set `info`. Without a `counter`, the way that it counts is told from the first rows."""
        self._columns = columns
        check_signal(str(self.path), len(columns.channels), rate_hz)
        parts: list[Floats] = []
        for rows in self._sound_rows():
            parts.append(rows[:, [columns.counter, columns.time or 0]])
            if sum(map(len, parts)) >= _JUDGED_ROWS:
                break
        if not parts:
            raise UserError(f"{self.path} holds no samples: it has a header and no whole row.")
        counts, times = np.concatenate(parts).T
        self._counter = counter or counter_of(counts)
        if self._counter is None and len(counts) > 1:
            self.warn(
                "timing-assumed",
                "the packet counter does not count, so short losses cannot be seen.",
            )
        self._unit_s = 1e-3 if (times > 1e11).mean() > 0.5 else 1.0
        self._is_timed = False
        if columns.time is not None:
            rate_hz = self._true_rate(rate_hz, counts, times * self._unit_s)
        check_signal(str(self.path), len(columns.channels), rate_hz)
        channels = distinct(columns.channels.values(), self.warn)
        self.info = SignalInfo(
            self.path.stem,
            rate_hz,
            channels,
            steady=True,
            trigger=trigger,
            skips_frames=bool(self._counter and self._counter.unsent),
        )

    def blocks(self) -> Iterator[Block]:
        columns, rate_hz = self._columns, self.info.rate_hz
        counter, midnights = FrameCounter(rate_hz, self._counter), Midnights()
        for rows in self._sound_rows():
            arrivals = None
            if columns.time is not None and self._is_timed:
                arrivals = rows[:, columns.time] * self._unit_s
                if (of_day := arrivals < 86_401).any():
                    arrivals[of_day] = midnights(arrivals[of_day])
            done = counter.push(rows[:, list(columns.channels)], rows[:, columns.counter], arrivals)
            if len(done.frames):
                yield Block(done.rows, done.frames / rate_hz)
        done = counter.flush()
        if len(done.frames):
            yield Block(done.rows, done.frames / rate_hz)
        if counter.duplicates:
            self.warn("bad-packets", f"repeated packets are left out: {counter.duplicates}.")
        if counter.damaged:
            self.warn(
                "bad-packets",
                f"packets whose counter is out of place are left out: {counter.damaged}.",
            )

    @property
    def markers(self) -> Mapping[str, Sequence[Marker]]:
        return self._markers

    @cached_property
    def _markers(self) -> dict[str, list[Marker]]:
        """The host puts these beside the samples, so they are not locked to them as a pin is."""
        if self._columns.marker is None:
            return {}
        place = list(self._columns.channels).index(self._columns.marker)
        markers = (
            Marker(float(block.stamps[row]), marker_text(block.samples[row, place]))
            for block in self.blocks()
            for row in np.flatnonzero(np.nan_to_num(block.samples[:, place]))
        )
        return {self.info.labels[place]: within_limits(markers, str(self.path))}

    def _sound_rows(self) -> Iterator[Floats]:
        """A row with no counter is dropped, and the next one's then shows it as lost."""
        for rows in self.rows():
            if len(rows := rows[np.isfinite(rows[:, self._columns.counter])]):
                yield rows

    def _true_rate(self, rate_hz: float, counts: Floats, times_s: Floats) -> float:
        """The stated rate, unless the arrival times are sure that it is wrong."""
        # The row numbers stand in for the values, so that no row passes for a duplicate.
        rows, frames, _ = FrameCounter(rate_hz, self._counter).push(
            np.arange(len(counts))[:, None], counts
        )
        times_s = times_s[rows[:, 0]]
        frames, times_s = frames[np.isfinite(times_s)], times_s[np.isfinite(times_s)]
        # A spreadsheet rounds Unix times to uselessness.
        self._is_timed = len(np.unique(times_s)) > max(1.5 * len(times_s) / rate_hz, 2)
        if not self._is_timed or np.ptp(times_s) < 5 * _SPAN_S:
            return rate_hz
        measured_hz, spread = arrival_rate(frames * 1.0, times_s, _SPAN_S) or (rate_hz, 0.0)
        if abs(measured_hz / rate_hz - 1) < _WRONG_RATE or spread > _WRONG_RATE / 4:
            return rate_hz
        if self.options.rate_hz:
            self.warn(
                "wrong-rate", f"the times say {measured_hz:.0f} Hz, but --rate {rate_hz:g} is used."
            )
            self._is_timed = False
            return rate_hz
        halved_hz = rate_hz * 2.0 ** round(np.log2(measured_hz / rate_hz))  # as boards' rates go
        true_hz = halved_hz if abs(measured_hz / halved_hz - 1) < 0.1 else round(measured_hz)
        self.warn(
            "wrong-rate",
            f"the rate should be {rate_hz:g} Hz, but the times say {true_hz:g} Hz, which is used.",
        )
        return float(true_hz)


def load_profile(board: str) -> Profile:
    try:
        return load(board)
    except ProfileError as error:
        raise UserError(f"--board: {error}") from error


def profile_channels(profile: Profile) -> dict[int, Channel]:
    """A profile's channels, by their row in BrainFlow's data."""
    return {
        each.row: Channel(each.label, each.unit, each.kind, each.rail) for each in profile.channels
    }
