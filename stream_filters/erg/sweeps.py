"""Cuts a sweep at each flash, and keeps an average for each marker and channel."""

import bisect
import math
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stream_filters.erg.artefacts import Verdict, Verdicts, clipped
from stream_filters.erg.average import Average
from stream_filters.erg.differences import eye_differences
from stream_filters.erg.history import History
from stream_filters.erg.tally import PARTS, POOL, Room, Sweep, Tally, zero_span
from stream_filters.erg.trains import TRAIN_INTERVALS, flicker_period
from stream_filters.markers import MarkerRules
from stream_filters.model.events import SWEEP_AFTER_MS, SWEEP_BEFORE_MS, Event
from stream_filters.stage import Floats, SettingError
from stream_filters.stimulus import SLOWEST_FLICKER_HZ

_NEIGHBOURS = 32
_LATEST_S = 5.0
_MAX_CONDITIONS = 256
_MAX_WAITING = 50_000
_HISTORY_VALUES = 8_000_000
_TALLY_VALUES = 100_000_000
_SINGLE_VALUES = 12_000_000


@dataclass(frozen=True)
class SweepSettings:
    """A flash sweep's span. `reject_uv` fixes the limit for blinks; inf keeps them all."""

    before_ms: float = SWEEP_BEFORE_MS
    after_ms: float = SWEEP_AFTER_MS
    reject_uv: float | None = None

    def __post_init__(self) -> None:
        if not (1 <= self.before_ms <= 2000 and 20 <= self.after_ms <= 10_000):
            raise SettingError(
                "A sweep takes 1 to 2000 ms before the flash and 20 to 10000 ms after it, "
                f"not {self.before_ms:g} and {self.after_ms:g}."
            )
        if self.reject_uv is not None and not self.reject_uv > 0:
            raise SettingError(f"The limit for blinks must be over 0 µV, not {self.reject_uv:g}.")


class _Flash(NamedTuple):
    frame: int
    due: int
    event: Event


_Channel = tuple[str, int]
"""A label, and how many columns before it have the same one."""


@dataclass
class _Condition:
    event: Event
    rate_hz: float
    time_ms: Floats
    period: float | None
    """The mean flicker period in frames, or None for single flashes."""
    tallies: dict[_Channel, Tally] = field(default_factory=dict)
    unsubtracted: dict[_Channel, str] = field(default_factory=dict)
    steps: set[int | None] = field(default_factory=set)
    sweeps: int = 0
    overlaps: int = 0
    next_flash: float = math.inf
    last_level: tuple[int, Floats] | None = None
    averages: dict[_Channel, Average] = field(default_factory=dict)


class Averager:
    """Averages a stream of frames around its flashes. Chunking does not change the result.

    `labels` name the columns of the frames. If they include the differences that
    `subtract-eyes` adds, a flash to one eye gets the one with that eye first, and a flash to
    both gets neither. `rails_uv` are the sizes at which the first channels clip, where known.

    A sweep is averaged about 0.4 s after both its trigger and its flash, once it is clear
    whether a flicker train has begun. `sweeps` counts them, so it tells when to draw again.
    `ignored` counts the flashes left out because too many kinds of marker came.
    With `singles`, the averages also have their single sweeps, which `choose` drops or restores.
    """

    def __init__(
        self,
        rate_hz: float,
        labels: Sequence[str],
        *,
        rules: MarkerRules = MarkerRules(),  # noqa: B008 (frozen)
        eyes: tuple[str, str] = ("OD", "OS"),
        rails_uv: Sequence[float | None] = (),
        settings: SweepSettings = SweepSettings(),
        singles: bool = False,
    ) -> None:
        self._single_values = _SINGLE_VALUES * singles
        self._rules, self._eyes, self._settings = rules, eyes, settings
        self.reset()
        self.begin_part(rate_hz, labels, rails_uv)

    def begin_part(
        self, rate_hz: float, labels: Sequence[str], rails_uv: Sequence[float | None] = ()
    ) -> None:
        """Go on with a signal of other channels or another rate, whose frames count anew.

        A channel's sweeps join those of the same label. Sweeps at another rate hold another band
        of the response, so they get an average of their own.
        """
        self.finish()
        self._forget_flashes()
        for condition in self._conditions:
            condition.last_level = None
        self.rate_hz, self.labels = rate_hz, tuple(labels)
        settings, eyes, seen = self._settings, self._eyes, Counter[str]()
        self._channels: list[_Channel] = []
        for label in self.labels:
            self._channels.append((label, seen[label]))
            seen[label] += 1
        self._differences = eye_differences(self.labels, eyes)
        added = set(self._differences)
        if added and "flashed-other" in self.labels:
            added.add(self.labels.index("flashed-other"))
        self._plain = [column for column in range(len(labels)) if column not in added]
        self._rails_uv = np.full(len(labels), np.nan)
        self._rails_uv[: len(rails_uv)] = [rail or np.nan for rail in rails_uv]

        self._before = max(1, round(settings.before_ms * rate_hz / 1000))
        self._after = max(1, round(settings.after_ms * rate_hz / 1000)) + 1
        self._train = math.ceil(TRAIN_INTERVALS * rate_hz / SLOWEST_FLICKER_HZ) + 1
        latest = min(_LATEST_S * rate_hz, max(rate_hz, _HISTORY_VALUES / len(labels) / 2))
        self._latest = round(latest) + self._before
        values = len(labels) * (self._before + self._after) * (PARTS * 2 + POOL)
        self._most_conditions = min(max(_TALLY_VALUES // values, 8), _MAX_CONDITIONS)
        self._cleaned, self._uncleaned = History(len(labels)), History(len(labels))
        self._first_frame: int | None = None
        self._gaps: deque[tuple[int, int]] = deque(maxlen=1024)

    def reset(self) -> None:
        """Forget every sweep, and every trigger that still waits for its samples."""
        self.sweeps = self.ignored = 0
        self._conditions: list[_Condition] = []
        self._room = Room(self._single_values)
        self._forget_flashes()

    def _forget_flashes(self) -> None:
        self._flashes: list[_Flash] = []
        self._done = 0  # The flashes before this index are kept only as neighbours.

    def add_frames(
        self, first_frame: int, samples: Floats, uncleaned: Floats | None = None
    ) -> None:
        """Take (frames, channels) in µV. NaN, or a jump in `first_frame`, is a gap.

        `uncleaned` has the same frames of the first channels as they were before any filter.
        Clipping is looked for there.
        """
        jump = first_frame - self._cleaned.end
        if self._first_frame is None or not 0 <= jump <= self._latest:
            if self._first_frame is not None:
                self._settle(math.inf, self._cleaned.end)
            self._first_frame = first_frame
            self._cleaned.restart(first_frame)
            self._uncleaned.restart(first_frame)
        # This chunk's triggers may be yet to come, so only earlier chunks let a sweep fall due.
        self.update()
        waiting = self._flashes[self._done : self._done + 1]
        needed = min([first_frame - self._latest, *(f.frame - self._before for f in waiting)])
        source = samples
        if uncleaned is not None:
            source = np.hstack([uncleaned, samples[:, uncleaned.shape[1] :]])
        for history, frames in (self._cleaned, samples), (self._uncleaned, source):
            history.forget_before(needed)
            history.append(first_frame, frames)

    def add_trigger(self, frame: int, label: str, at_s: float | None = None) -> None:
        """Take a trigger, before its samples or up to 5 s after. A cue cuts no sweep.

        `at_s` is the time by which its sweep is known; by default, its frame's.
        """
        if self._rules.is_flash(label):
            at_s = frame / self.rate_hz if at_s is None else at_s
            self.add_event(frame, Event.from_marker(at_s, label, self._rules))

    def add_event(self, frame: int, event: Event) -> None:
        """Take a flash whose stimulus is known, as `add_trigger` takes one by its marker."""
        if len(self._flashes) >= _MAX_WAITING:
            self.ignored += 1
            return
        due = max(frame + self._after, max(frame, self._cleaned.end) + self._train)
        if frame - self._before < self._cleaned.start and self._first_frame is not None:
            due = min(due, frame + self._latest + self._train)  # Do not let it hold up others.
        bisect.insort(
            self._flashes, _Flash(frame, due, event), lo=self._done, key=lambda flash: flash.frame
        )

    def add_gap(self, frame: int, lost: int | None = None) -> None:
        """Mark `lost` frames from `frame` on as false, or with None a break just before it."""
        self._gaps.append((frame, frame + (lost or 0)))

    def update(self) -> None:
        """Average the sweeps that are due, once the last chunk's triggers have been given."""
        self._settle(self._cleaned.end)

    def flush(self) -> None:
        """Average the sweeps that are whole, without waiting for more frames or triggers."""
        self._settle(math.inf, self._cleaned.end - max(self._after, self._train) + 1)

    def finish(self) -> None:
        """At the end of the data, average what waits. A sweep cut short counts as a gap."""
        self._settle(math.inf)

    def averages(self, channels: Sequence[str] | None = None) -> list[Average]:
        """Each condition in the order of its first flash, on all channels or on those named.

        An average stays the same object until its condition has a new sweep.
        """
        return [
            self._average(condition, channel)
            for condition in self._conditions
            for channel in condition.tallies
            if channels is None or channel[0] in channels
        ]

    def choose(self, average: Average, number: int, keep: bool | None) -> None:
        """Keep or drop `average.singles[number]`. None leaves it to the averager again."""
        condition = next(c for c in self._conditions if self._name(c) == average.condition)
        channel = average.channel, 0
        condition.tallies[channel].choose(number, keep)
        condition.averages.pop(channel, None)

    def set_choices(self, choices: Mapping[tuple[str, str], Mapping[int, bool]]) -> None:
        """Make these choices, by channel and condition, and undo all others."""
        for condition in self._conditions:
            name = self._name(condition)
            for channel, tally in condition.tallies.items():
                wanted = choices.get((channel[0], name), {})
                for number in {number for number, _ in wanted.items() ^ tally.by_hand.items()}:
                    tally.choose(number, wanted.get(number))
                    condition.averages.pop(channel, None)

    @property
    def channels(self) -> list[str]:
        """The labels that have an average, in any part."""
        return [*dict.fromkeys(label for one in self._conditions for label, _ in one.tallies)]

    def _name(self, condition: _Condition) -> str:
        name = condition.event.marker
        alike = [other for other in self._conditions if other.event.marker == name]
        if condition.period and sum(other.rate_hz == condition.rate_hz for other in alike) > 1:
            name += f" ({condition.rate_hz / condition.period:.0f} Hz)"
        if condition.rate_hz != alike[0].rate_hz:
            name += f", sampled at {condition.rate_hz:g} Hz"
        return name

    def _average(self, condition: _Condition, channel: _Channel) -> Average:
        name, rate_hz = self._name(condition), condition.rate_hz
        if channel not in condition.averages or condition.averages[channel].condition != name:
            overlapped = 2 * condition.overlaps > condition.sweeps
            condition.averages[channel] = condition.tallies[channel].average(
                channel=channel[0],
                condition=name,
                flicker_hz=rate_hz / condition.period if condition.period else None,
                unsubtracted=condition.unsubtracted.get(channel),
                next_flash_ms=1000 * condition.next_flash / rate_hz if overlapped else None,
                marker=condition.event.marker,
                stimulus=condition.event.stimulus,
                step=condition.event.step if len(condition.steps) == 1 else None,
            )
        return condition.averages[channel]

    def _settle(self, now: float, before_frame: float = math.inf) -> None:
        while self._done < len(self._flashes):
            flash = self._flashes[self._done]
            if flash.due > now or flash.frame >= before_frame:
                break
            self._cut(flash)
            self._done += 1
        if self._done > 4 * _NEIGHBOURS:
            del self._flashes[: self._done - _NEIGHBOURS]
            self._done = _NEIGHBOURS

    def _cut(self, flash: _Flash) -> None:
        near = self._flashes[max(0, self._done - _NEIGHBOURS) : self._done + _NEIGHBOURS]
        event = flash.event
        lags = sorted({one.frame - flash.frame for one in near if one.event.marker == event.marker})
        period = flicker_period([lag for lag in lags if abs(lag) < self._train], self.rate_hz)
        condition = self._condition(event, period)
        if condition is None:
            self.ignored += 1
            return
        self.sweeps += 1
        condition.sweeps += 1
        condition.steps.add(event.step)
        condition.averages.clear()
        following = min((lag for lag in lags if lag > 0), default=math.inf)
        if period and condition.period:
            condition.period += (period - condition.period) / condition.sweeps
        elif following < self._after:
            condition.overlaps += 1
            condition.next_flash = min(condition.next_flash, following)

        start = flash.frame - (0 if period else self._before)
        stop = start + len(condition.time_ms)
        samples_uv = self._cleaned.cut(start, stop)
        verdicts = self._verdicts(samples_uv, start, stop)
        eye = event.stimulus.eye
        reach = (stop - start) if period else self._after
        if self._differences and any(
            abs(other.frame - flash.frame) < reach and other.event.stimulus.eye not in (eye, None)
            for other in near
        ):
            verdicts[list(self._differences)] = Verdict.BOTH_EYES

        level_uv = samples_uv[:, zero_span(condition.time_ms, bool(period))].mean(axis=1)
        drift = np.full(len(level_uv), np.nan)
        if condition.last_level and (frames := flash.frame - condition.last_level[0]):
            drift = (level_uv - condition.last_level[1]) * self.rate_hz / frames / 1000
        condition.last_level = flash.frame, level_uv
        samples_uv -= level_uv[:, None]
        subtracted = [column for column, pair in self._differences.items() if pair.eye == eye]
        for column in self._plain + subtracted:
            sweep = Sweep(samples_uv[column], verdicts[column], drift[column], event.at_s)
            self._tally(condition, column).add(sweep)

    def _tally(self, condition: _Condition, column: int) -> Tally:
        channel = self._channels[column]
        if channel not in condition.tallies:
            condition.tallies[channel] = Tally(
                condition.time_ms, bool(condition.period), self._settings.reject_uv, self._room
            )
            if difference := self._differences.get(column):
                condition.unsubtracted[channel] = self.labels[difference.flashed]
        return condition.tallies[channel]

    def _verdicts(self, samples_uv: Floats, start: int, stop: int) -> Verdicts:
        verdicts = np.zeros(len(samples_uv), np.int8)
        clips = clipped(self._uncleaned.cut(start, stop), self._rails_uv)
        for column, difference in self._differences.items():
            clips[column] = clips[difference.flashed] or clips[difference.other]
        verdicts[np.isnan(samples_uv).any(axis=1)] = Verdict.GAP
        verdicts[clips] = Verdict.CLIPPING
        if any(start < end and first < stop for first, end in self._gaps):
            verdicts[:] = Verdict.GAP
        if self._first_frame is not None and self._first_frame <= start < self._cleaned.start:
            verdicts[:] = Verdict.LATE_MARKER
        return verdicts

    def _condition(self, event: Event, period: float | None) -> _Condition | None:
        for known in self._conditions:
            if (known.event.marker, known.rate_hz) == (event.marker, self.rate_hz) and (
                abs(known.period - period) <= max(0.12 * known.period, 0.7)
                if known.period and period
                else known.period is period
            ):
                return known
        if len(self._conditions) >= self._most_conditions:
            return None
        frames = np.arange(math.ceil(period)) if period else np.arange(-self._before, self._after)
        time_ms = 1000 * frames / self.rate_hz
        self._conditions.append(_Condition(event, self.rate_hz, time_ms, period))
        return self._conditions[-1]
