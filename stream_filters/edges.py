"""Turns a trigger channel into triggers: its rising edges, and the code that each one carries."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream_filters.jit import kernel
from stream_filters.parts import part
from stream_filters.stage import LARGEST_UV, Floats, require

FIRST_SIGMAS = 8.0
"""How far a pulse must stand out of the noise while no pulse has been seen."""
WEAKEST_SIGMAS = 5.0
DIMMEST_SHARE = 0.2
"""A pulse under this share of the latest pulses' height is crosstalk or afterglow."""
NEW_BASELINE_S = 2.0
"""A level that stays high for so long is a new baseline, such as a background light."""
LARGEST_GUESSED_CODE = 255

_ANALOG = -(2**62)
_PIECE = 4096
_ENOUGH_ZIGZAGS = 8
_STATE = np.dtype(
    [(name, "f8") for name in ("rate_hz", "threshold", "previous", "base", "variance", "digit")]
    + [(name, "f8") for name in ("valley", "peak", "height", "last_height", "code")]
    + [(name, "f8") for name in ("change", "change_before", "jitter")]
    + [(name, "i8") for name in ("base_count", "noise_count", "age", "onset", "zigzags")]
    + [(name, "i8") for name in ("held", "held_code")]
    + [(name, "?") for name in ("high", "coded", "guessing")],
    align=True,
)


class EdgeDetector:
    """Finds the rising edges of one channel, the same under any chunking.

    Without a `threshold`, the channel's own baseline, noise and pulses set it. An edge is labelled
    with its code if the channel carries `codes`, and otherwise with `name`. None takes the values
    for codes as long as they are flat pulses of whole numbers up to 255.

    A code is reported a frame after its top is reached. Edges among the first 48 frames or 40 ms,
    from which the noise is learnt, are reported at the end of those.
    """

    def __init__(
        self,
        rate_hz: float,
        threshold: float | None = None,
        name: str = "flash",
        codes: bool | None = None,
    ) -> None:
        require(threshold is None or math.isfinite(threshold), "threshold", "finite", threshold)
        self._name = name
        self._frame = 0
        self._found = np.empty((_PIECE, 2), np.int64)
        self._state = np.zeros(1, _STATE)
        state = self._state[0]
        state["rate_hz"], state["previous"], state["onset"] = rate_hz, np.nan, -1
        # A threshold of 0 is meant as "above zero".
        state["threshold"] = np.nan if threshold is None else threshold or 1e-300
        state["coded"], state["guessing"] = codes is not False, codes is None
        self._opening_frames = max(48, round(0.04 * rate_hz))
        self._opening: list[tuple[int, float]] | None = (
            [] if threshold is None and not codes else None
        )
        _scan(np.empty(0), 0, self._state, self._found)

    def process(self, values: ArrayLike) -> list[tuple[int, str]]:
        """The (frame, label) of each new edge, with frames counted from the first. NaN is lost."""
        column = np.array(values, np.float64).reshape(-1)
        first = self._frame
        self._frame += len(column)
        edges: list[tuple[int, str]] = []
        start = 0
        if self._opening is not None:
            valid = np.flatnonzero(np.abs(column) < LARGEST_UV)
            valid = valid[: self._opening_frames - len(self._opening)]
            self._opening += [(first + int(at), float(column[at])) for at in valid]
            if len(self._opening) < self._opening_frames:
                return edges
            edges, start = self._open(), int(valid[-1]) + 1
        for at in range(start, len(column), _PIECE):
            edges += self._edges(column[at : at + _PIECE], first + at)
        return edges

    def skip(self, frames: int | None) -> None:
        """Pass over lost frames. A pulse that began among them counts from the next frame."""
        self._frame += frames or 0

    def flush(self) -> list[tuple[int, str]]:
        """The edges still held back, at the end of the data."""
        edges = self._open() if self._opening else []
        state = self._state[0]
        if state["onset"] >= 0:
            edges.append((int(state["onset"]), str(_whole(state["code"]))))
            state["onset"] = -1
        return edges

    def _edges(self, values: Floats, first_frame: int) -> list[tuple[int, str]]:
        count = _scan(values, first_frame, self._state, self._found)
        if count == 0:
            return []
        found = self._found[:count].tolist()
        return [(frame, self._name if code == _ANALOG else str(code)) for frame, code in found]

    def _open(self) -> list[tuple[int, str]]:
        """Learn the baseline and the noise from the first frames, then look for edges in them."""
        opening, self._opening = self._opening or [], None
        state = self._state[0]
        values = np.array([value for _, value in opening])
        state["coded"] &= all(map(_fits_a_code, values[:-1], values[1:]))
        if (
            not state["coded"]
            and values[0] == 0
            and np.count_nonzero(values[1:]) > len(values) - 2 > 0
        ):
            opening, values = opening[1:], values[1:]  # Some boards open with a row of zeros.
        state["base"], sigma, state["digit"] = _baseline(values, state["rate_hz"])
        state["variance"], state["valley"] = sigma**2, values[0]
        state["zigzags"] = 0 if sigma == 0 else _ENOUGH_ZIGZAGS
        state["base_count"] = state["noise_count"] = len(values) // 2
        return [edge for at, value in opening for edge in self._edges(np.array([value]), at)]


def _baseline(values: Floats, rate_hz: float) -> tuple[float, float, float]:
    """The level between pulses, its noise, and the converter's step if that shows."""
    levels = np.unique(values)
    if len(levels) == 1:
        return levels[0], 0.0, 0.0
    step, changes = float(np.diff(levels).min()), np.diff(values)
    busy = np.count_nonzero(changes > 0) > max(2, 300 * len(values) / rate_hz)
    toggles = len(levels) == 3 and np.median(values) == levels[1] and np.ptp(levels) < 2.1 * step
    digit = step if busy or toggles or len(levels) > 3 or _is_last_digit(levels[0], step) else 0.0
    least_sigma = max(digit / 2, float(np.quantile(np.abs(changes), 0.4)))
    # Pulses, and then their slopes, are cut away if they stand well clear of what is left.
    rest = values
    for sigmas in () if _is_hum(values, rate_hz) else (10, 20, 35):
        low = rest <= (rest.min() + rest.max()) / 2
        rest, most = rest[low], rest[low if 4 * low.sum() >= len(values) else ~low]
        sigma = max(float(most.std()), least_sigma) if 4 * len(most) >= len(values) else math.inf
        if levels[-1] - rest.mean() > sigmas * sigma:
            return float(rest.mean()), sigma, digit
    return float(values.mean()), float(values.std()), digit


def _is_hum(values: Floats, rate_hz: float) -> bool:
    """Whether the values are a sine from the mains or a lamp, whose few levels mimic pulses."""
    for hz in (50, 60, 100, 120):
        angle = 2 * np.pi * hz / rate_hz * np.arange(len(values))
        model = np.column_stack([np.cos(angle), np.sin(angle), np.ones(len(values))])
        misfit = values - model @ np.linalg.lstsq(model, values)[0]
        if len(values) > 8 and misfit.var() < 0.1 * values.var():
            return True
    return False


@part
def _is_last_digit(base: float, step: float) -> bool:
    """Whether a step on a noiseless channel is more like a converter's last bit than a pulse."""
    return step <= max(0.02, 0.02 * abs(base)) or (step == 1 and base != 0 and base % 1 == 0)


@part
def _fits_a_code(before: float, value: float) -> bool:
    """Codes rise from 0 and fall to it, perhaps by half steps where a board averages two frames."""
    if not (0 <= value <= LARGEST_GUESSED_CODE and 2 * value % 1 == 0):
        return False
    return before in (0.0, value, 2 * value, value / 2) or value == 0 or math.isnan(before)


@part
def _whole(value: float) -> int:
    return math.floor(min(max(value, -1e15), 1e15) + 0.5)


@part
def _crosses_threshold(s: Any, value: float) -> bool:
    """The edge is armed again a quarter of the way from the threshold down to the baseline."""
    if value >= s.threshold:
        rose = not s.high and not math.isnan(s.previous)
        s.high = True
        return rose
    s.base_count = min(s.base_count + 1, 1 + int(0.1 * s.rate_hz))
    s.base += (value - s.base) / s.base_count
    if value <= s.threshold - 0.25 * (s.threshold - s.base):
        s.high = False
    return False


@part
def _listen_for_noise(s: Any, value: float) -> None:
    """A channel that opened dead still may come alive. Noise zigzags unevenly; pulses do not."""
    a, b, c = s.change_before, s.change, value - s.previous
    s.change_before, s.change = b, c
    if a * b < 0 and b * c < 0 and a != c:
        s.zigzags += 1
        s.jitter += min(abs(a), abs(b), abs(c)) / _ENOUGH_ZIGZAGS
        if s.zigzags == _ENOUGH_ZIGZAGS:
            s.variance, s.noise_count = 2.25 * s.jitter * s.jitter, 8
            s.height = s.last_height = 0.0
            if s.peak - s.base < 8 * s.jitter:
                s.high, s.base_count = False, 0


@part
def _stands_out(s: Any, value: float) -> bool:
    """Follow the baseline, the noise and the pulses' height, and say whether a pulse begins."""
    s.age += 1
    if s.zigzags < _ENOUGH_ZIGZAGS:
        _listen_for_noise(s, value)
    sigma = max(math.sqrt(s.variance), s.digit / 2)
    floor = max(s.base, s.valley)
    if s.high:
        s.peak = max(s.peak, value)
        stays = s.age > NEW_BASELINE_S * s.rate_hz
        if stays or value - floor < 0.4 * (s.peak - floor):
            # The smaller of the last two heights counts, so that one spike cannot deafen us.
            s.height = min(s.peak - floor, s.last_height or 100 * sigma)
            s.last_height = s.peak - floor
            s.high, s.valley, s.age = False, value, 0
        return False

    margin = FIRST_SIGMAS * sigma
    if s.height > 0:
        margin = min(margin, max(0.4 * s.height, WEAKEST_SIGMAS * sigma))
        margin = max(margin, DIMMEST_SHARE * s.height)
    if value - floor > margin:
        if sigma > 0 or s.height > 0 or not _is_last_digit(floor, value - floor):
            s.high, s.peak, s.age = True, value, 0
            return True
        s.digit = value - floor

    s.valley = min(s.valley, value)
    if s.valley > s.base and s.age > 0.1 * s.rate_hz:
        s.base = s.valley
    if value < s.base - 6 * sigma:
        if sigma == 0 and s.last_height == 0 and _is_last_digit(value, s.base - value):
            s.digit = s.base - value
        s.base, s.base_count = value + 3 * sigma, 1
    elif value <= s.previous and s.age > 1:
        # Only a rise that falls back is noise: the slope into a pulse must not count.
        s.noise_count = min(s.noise_count + 1, 32 + int(s.rate_hz / 2))
        s.variance += ((s.previous - floor) * (s.previous - floor) - s.variance) / s.noise_count
        if s.variance < 1e-200:
            s.variance = 0.0
        if s.valley <= s.base:
            s.base_count = min(s.base_count + 1, 8 + int(0.05 * s.rate_hz))
            s.base += ((value + s.previous) / 2 - s.base) / s.base_count
    return False


@kernel
def _scan(values: Floats, first_frame: int, state: NDArray[Any], found: NDArray[np.int64]) -> int:
    """Write each edge's frame and code into `found`, at most one for a frame, and count them."""
    s = state[0]
    count = 0
    for at in range(len(values)):
        value = values[at]
        if not abs(value) < LARGEST_UV:
            continue
        if s.coded and s.guessing:
            # A code may also follow one that was held, or gain its bits one after another.
            gains_bits = s.onset >= 0 and _whole(s.previous) & ~_whole(value) == 0
            follows = value % 1 == 0 and (s.held >= 2 or gains_bits)
            s.coded = _fits_a_code(0.0 if follows else s.previous, value)
        climbs = not math.isnan(s.previous) and _whole(value) > _whole(s.previous)
        if not math.isnan(s.threshold):
            rose = _crosses_threshold(s, value)
        else:
            rose = _stands_out(s, value)
            rose = climbs if s.coded else rose
        s.held = s.held + 1 if value == s.previous else 0
        # A lower code is new if it has a bit of its own. Otherwise one of two pulses has ended.
        descends = False
        if s.held == 1:
            code = _whole(value)
            descends = s.coded and code < s.held_code and code & ~s.held_code != 0 and code > 0
            s.held_code = code
        s.previous = value

        if s.onset >= 0:
            s.code = max(s.code, value)
            if not (s.coded and climbs):
                found[count, 0], found[count, 1] = s.onset, _whole(s.code) if s.coded else _ANALOG
                count += 1
                s.onset = -1
        elif descends and math.isnan(s.threshold):
            found[count, 0], found[count, 1] = first_frame + at - 1, _whole(value)
            count += 1
        elif rose and s.coded:
            s.onset, s.code = first_frame + at, value
        elif rose:
            found[count, 0], found[count, 1] = first_frame + at, _ANALOG
            count += 1
    return count
