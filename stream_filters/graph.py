"""A chain of causal filters: a frame in is a frame out, however the frames are cut into chunks."""

import math
import operator
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from stream_filters.mains import MainsFinder
from stream_filters.markers import MarkerRules, label_text
from stream_filters.stage import (
    LATENESS_S,
    Context,
    Filter,
    Floats,
    SettingError,
    Stage,
    Status,
    require,
)
from stream_filters.words import parse_filter

_FLOAT64 = np.dtype(np.float64)
_MAINS = {"auto": None, "50": 50.0, "60": 60.0}


class Graph:
    """Runs `filters` in order on a signal of `rate` Hz, whose channels are `labels`.

    A filter is a word of the command line, such as "notch:harmonics=5", or a filter object.
    `mains` is "auto", 50 or 60. `eyes` labels the right and the left eye's channel, and
    `eye_codes` are the trigger labels that stand for those eyes. `flashes` lists the trigger
    labels that are flashes; by default all but cues are. With `triggered=False`, the channels
    that only triggers can fill are left out. `late_ms` is how long after its frame a trigger or the
    reference may be given: by default 120 ms, or 0 with `triggered=False`. The less, the truer.
    Each of the `helpers`, such as a `ThreadPoolExecutor`, takes a share of the channels of `rls`.
    That pays from several million samples a second on, and the output stays the same.

    Every kernel is compiled or loaded here. Use a graph from one thread; any may ask `status`.
    """

    filters: tuple[Filter, ...]
    labels: tuple[str, ...]
    """The output's channels: the input's, then those that the filters add."""
    needs_reference: bool
    """Whether a filter can do nothing without a mains reference."""

    def __init__(
        self,
        filters: Iterable[str | Filter] | str | Filter,
        rate: float,
        labels: Iterable[str],
        mains: str | float | None = "auto",
        *,
        eyes: Sequence[str] = ("OD", "OS"),
        eye_codes: Sequence[str | int] | None = None,
        flashes: Iterable[str | int] | None = None,
        triggered: bool = True,
        late_ms: float | None = None,
        helpers: Iterable[Executor] = (),
    ) -> None:
        require(isinstance(rate, Real) and 0 < rate < math.inf, "rate", "above 0 Hz", rate)
        rules = MarkerRules(
            None if eye_codes is None else _pair("eye_codes", eye_codes),
            None if flashes is None else _texts("flashes", flashes),
        )
        names = _texts("labels", labels)
        require(bool(names), "labels", "a list of one label or more", labels)
        require(late_ms is None or 0 <= late_ms <= 1000, "late_ms", "from 0 to 1000", late_ms)
        lateness_s = LATENESS_S * triggered if late_ms is None else late_ms / 1000
        context = Context(
            float(rate),
            names,
            _mains_hz(mains),
            _pair("eyes", eyes),
            rules,
            triggered,
            lateness_s,
            tuple(helpers),
        )
        self.context, self.filters = context, as_filters(filters)
        self._stages: list[Stage] = []
        for settings in self.filters or [parse_filter("none")]:
            stage = settings.build(context)
            self._stages.append(stage)
            context = replace(context, labels=context.labels + stage.added_labels)
        self.labels = context.labels
        self.needs_reference = any(stage.needs_reference for stage in self._stages)

        self._channels = len(names)
        self._frame = 0
        self._mains_hz = context.mains_hz
        # The finder reads the graph's input: a later stage may get a signal with no hum left.
        seeks = context.mains_hz is None and any(stage.needs_mains for stage in self._stages)
        self._finder = MainsFinder(context.rate_hz, len(names)) if seeks else None

    def process(
        self,
        samples: ArrayLike,
        reference: ArrayLike | None = None,
        triggers: Iterable[tuple[int, str | int]] = (),
    ) -> Floats:
        """Filter (frames, channels) in µV into a new float64 array. NaN marks a lost sample.

        `reference` has a value for each of these frames. `triggers` are (frame, label) pairs,
        with frames counted from the graph's first; they may lie in the past or the future.
        """
        # Live chunks are often one frame, so the usual array passes with the fewest checks.
        if not (
            type(samples) is np.ndarray
            and samples.dtype is _FLOAT64
            and samples.ndim == 2
            and samples.shape[1] == self._channels
            and samples.flags.carray
        ):
            samples = self._frames(samples)
        if reference is not None or type(triggers) is not tuple or triggers:
            self._take(len(samples), reference, triggers)
        self._frame += len(samples)
        if self._finder is not None:
            return self._process_seeking(samples)
        for stage in self._stages:
            samples = stage.process(samples)
        return samples

    def add_reference(self, first_frame: int, values: ArrayLike) -> None:
        """Give the reference for the frames from `first_frame` on, early or late."""
        first_frame, column = _frame_number(first_frame), _column(values)
        for stage in self._stages:
            stage.add_reference(first_frame, column)

    def skip(self, frames: int | None) -> None:
        """Pass over lost frames. None is a gap of unknown length, and counts as no frame."""
        if frames is not None:
            frames = _frame_number(frames)
            if frames < 0:
                raise ValueError(f"The frames to skip must be 0 or more, not {frames}.")
            if frames == 0:
                return
            self._frame += frames
        if self._finder is not None:
            self._finder.skip()
        for stage in self._stages:
            stage.skip(frames)

    def status(self) -> Status:
        """The mains frequency, the mask, the late triggers and the findings, as they are now."""
        parts = [stage.status() for stage in self._stages]
        if (finder := self._finder) is not None:
            parts.append(finder.status())
        return Status(
            next((part.mains_hz for part in parts if part.mains_hz), self._mains_hz),
            max((part.mask_s for part in parts if part.mask_s is not None), default=None),
            max(part.late_triggers for part in parts),
            findings=tuple(dict.fromkeys(found for part in parts for found in part.findings)),
        )

    def _frames(self, samples: ArrayLike) -> Floats:
        array = _floats("samples", samples)
        if array.ndim == 1 and (self._channels == 1 or array.size == 0):
            array = array.reshape(-1, self._channels)
        if array.ndim != 2 or array.shape[1] != self._channels:
            turned = array.ndim == 2 and array.shape[0] == self._channels
            raise ValueError(
                f"samples must have the shape (frames, {self._channels}), with a column for each "
                f"label, not {array.shape}.{' Pass its transpose.' if turned else ''}"
            )
        return array

    def _take(
        self, frames: int, reference: ArrayLike | None, triggers: Iterable[tuple[int, str | int]]
    ) -> None:
        """Check everything before anything is handed on, so that a refused call has no effect."""
        try:
            events = [(_frame_number(frame), label_text(label)) for frame, label in triggers]
        except (TypeError, ValueError) as error:
            raise ValueError(f"triggers must be (frame, label) pairs: {error}") from None
        if reference is not None:
            column = _column(reference)
            if len(column) != frames:
                raise ValueError(
                    f"reference must have a value for each of the {frames} frames, not "
                    f"{len(column)} values. Use add_reference for other frames."
                )
            for stage in self._stages:
                stage.add_reference(self._frame, column)
        for frame, label in events:
            for stage in self._stages:
                stage.add_trigger(frame, label)

    def _process_seeking(self, samples: Floats) -> Floats:
        """Cut the chunk at the frame where the mains is found, which no chunking can move."""
        assert self._finder is not None
        found = self._finder.feed(samples)
        if found is None:
            return self._run(samples)
        frames, self._mains_hz = found
        before = self._run(samples[:frames])
        self._finder = None
        for stage in self._stages:
            stage.set_mains(self._mains_hz)
        return np.concatenate([before, self._run(samples[frames:])])

    def _run(self, samples: Floats) -> Floats:
        for stage in self._stages:
            samples = stage.process(samples)
        return samples


def as_filters(filters: Iterable[str | Filter] | str | Filter) -> tuple[Filter, ...]:
    return tuple(map(_filter, [filters] if isinstance(filters, str | Filter) else filters))


def _filter(item: object) -> Filter:
    if isinstance(item, str):
        return parse_filter(item)
    if isinstance(item, Filter):
        return item
    raise SettingError(f"A filter is a word such as 'rls' or an object such as Notch(): {item!r}.")


def _mains_hz(mains: str | float | None) -> float | None:
    word = "auto" if mains is None else label_text(mains).lower().removesuffix("hz").strip()
    word = word.removesuffix(".0")
    require(word in _MAINS, "mains", "auto, 50 or 60", mains)
    return _MAINS[word]


def _texts(name: str, items: Iterable[object]) -> tuple[str, ...]:
    require(isinstance(items, Iterable) and not isinstance(items, str), name, "a list", items)
    return tuple(map(label_text, items))


def _pair(name: str, items: Iterable[object]) -> tuple[str, str]:
    texts = _texts(name, items)
    different = len(texts) == len(set(texts)) == 2
    require(different, name, "two different labels, the right eye's first", items)
    return texts[0], texts[1]


def _frame_number(frame: int | float) -> int:
    if isinstance(frame, float | np.floating) and float(frame).is_integer():
        return int(frame)
    try:
        return operator.index(frame)  # type: ignore[arg-type]
    except TypeError:
        raise ValueError(f"A frame number must be a whole number, not {frame!r}.") from None


def _floats(name: str, values: ArrayLike) -> Floats:
    """The one dtype and layout for which the kernels are compiled."""
    if hasattr(values, "mask") and np.ma.isMaskedArray(values):  # numpy.ma is slow to import.
        values = np.ma.filled(np.ma.asarray(values, np.float64), np.nan)
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"their type is {array.dtype}")
        array = np.asarray(array, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    return array if array.flags.carray else array.copy()


def _column(values: ArrayLike) -> Floats:
    array = _floats("reference", values)
    if array.ndim == 1:
        return array
    if array.shape[1:] not in ((), (1,)):
        raise ValueError(f"reference must have the shape (frames,), not {array.shape}.")
    return array.reshape(-1)
