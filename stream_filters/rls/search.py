"""Start-up: finds the mains frequency in the spectrum of the last second or two.

A candidate's evidence is the log likelihood ratio of lines at its harmonics against the
floor beside them. It adds up from one search to the next, so faint hum is found in time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_filters.rls.loop import State
from stream_filters.rls.mask import MASKED
from stream_filters.rls.plan import SEARCH_S
from stream_filters.rls.regression import Indices
from stream_filters.stage import Floats

SHORTEST_S, FULL_S = 0.5, 1.4
ORDERS = np.arange(1, 10)
OFFSETS = np.linspace(-0.013, 0.013, 131)
ENOUGH = 13.0
STRONG = 100.0
"""A line this far over its floor can be measured in a short stretch."""
MOST_CHANNELS = 8


class Found(NamedTuple):
    hz: float
    nominal_hz: float
    doubt_hz: float
    evidence: float
    strong: bool
    column: int  # where, and at which order, it is plainest
    order: int


class Search:
    def __init__(self, state: State, nominal_hz: float | None) -> None:
        self._state = state
        self._nominals_hz = np.array([nominal_hz] if nominal_hz else [50.0, 60.0])
        self._hz = np.outer(self._nominals_hz, 1 + OFFSETS).ravel()
        self._evidence = np.zeros((state.plan.channels + 1, len(self._hz)))
        self._turn = 0
        self._was_quiet = False

    def forget(self) -> None:
        self._evidence[:] = 0

    def look(self) -> Found | None:
        """Search the frames that learning has reached."""
        plan, clock = self._state.plan, self._state.clock[0]
        frames = min(clock.learnt - clock.resume, round(SEARCH_S * plan.rate_hz))
        count = frames // plan.block
        if count * plan.block_s < SHORTEST_S:
            return None
        blocks = clock.learnt // plan.block - np.arange(count, 0, -1)
        blocks %= plan.history // plan.block
        columns = self._choose_columns(blocks[-1])
        power, bin_hz = self._spectrum(blocks, columns)
        seconds = count * plan.block_s
        ratios = _ratios(power, bin_hz, self._hz, seconds)
        # A floor from few bins is uncertain: this maps the F distribution to the exponential.
        freedom = 3 + 4 * seconds
        sure = freedom * np.log1p(ratios / freedom)
        fresh = (np.maximum(0.8 * sure - 2.4, -0.3) * (ratios > 0)).sum(axis=2)
        fresh[:, self._stimulus_harmonics()] = 0
        kept = 0.9 * np.minimum(self._evidence[columns], ENOUGH) if seconds > FULL_S else 0
        self._evidence[columns] = evidence = np.maximum(kept + fresh, 0)

        strongest = evidence.max(axis=1)
        if strongest.max() <= ENOUGH:
            self._was_quiet |= seconds > FULL_S and self._state.mask.now[0].train_count < 2
            return None
        # The reference may be wrong, so it decides only if the signal cannot.
        row = np.argmax(strongest + 1e6 * ((columns < plan.channels) & (strongest > ENOUGH)))
        best, order = _plainest(ratios[row], int(evidence[row].argmax()))
        ratio = ratios[row, best, order - 1]
        return Found(
            hz=_peak_hz(power[row], bin_hz, order * self._hz[best]) / order,
            nominal_hz=float(self._nominals_hz[best // len(OFFSETS)]),
            doubt_hz=0.005 + 0.7 / (order * seconds * math.sqrt(max(ratio, 1))),
            evidence=strongest[row],
            strong=ratio > STRONG,
            column=columns[row],
            order=order,
        )

    def _choose_columns(self, block: int) -> Indices:
        """The reference, and all channels: or of many, the loudest and the others in turn."""
        plan = self._state.plan
        rows = self._state.history[block * plan.block :][: plan.block]
        columns = np.arange(plan.channels)
        if plan.channels > MOST_CHANNELS:
            half = MOST_CHANNELS // 2
            loudness = np.nan_to_num(rows[:, : plan.channels].std(axis=0))
            self._turn += half
            others = (self._turn + np.arange(half)) % plan.channels
            columns = np.union1d(np.argsort(loudness, kind="stable")[-half:], others)
        has_reference = np.isfinite(rows[:, plan.channels]).any()
        return np.append(columns, plan.channels) if has_reference else columns

    def _spectrum(self, blocks: Indices, columns: Indices) -> tuple[Floats, float]:
        """The power of each column's steps, with responses and artefacts turned down."""
        plan = self._state.plan
        rows = self._state.history.T[columns].reshape(len(columns), -1, plan.block)[:, blocks]
        signal = rows.reshape(len(columns), -1)
        merge = max(1, int(plan.rate_hz // 1000))
        end = signal.shape[1] // merge * merge
        steps = np.diff(np.sum([signal[:, i:end:merge] for i in range(merge)], axis=0))
        steps[np.isnan(steps)] = 0
        block_of = np.arange(steps.shape[1]) * merge // plan.block
        starts = np.flatnonzero(np.diff(block_of, prepend=-1))
        loudness = np.add.reduceat(steps**2, starts, axis=1)
        usual = 1.5 * np.median(loudness, axis=1, keepdims=True) + 1e-30
        weight = usual / np.maximum(loudness, usual)
        weight *= np.where(self._state.mask.blocks[blocks[: len(starts)]] == MASKED, 0.3, 1.0)
        # Sudden changes of weight would smear a strong line over its own floor.
        weight[:, 1:-1] = (weight[:, :-2] + weight[:, 1:-1] + weight[:, 2:]) / 3
        steps *= weight[:, block_of] * np.hanning(steps.shape[1])
        size = 1 << math.ceil(math.log2(2 * steps.shape[1]))
        spectrum = np.fft.rfft(steps, size)
        return spectrum.real**2 + spectrum.imag**2 + 1e-30, plan.rate_hz / merge / size

    def _stimulus_harmonics(self) -> NDArray[np.bool_]:
        """Candidates that a running flicker explains, if there was no hum before it began."""
        plan, now = self._state.plan, self._state.mask.now[0]
        recent = self._state.clock[0].learnt - now.last < SEARCH_S * plan.rate_hz
        if not (self._was_quiet and recent and now.train_count > 3):
            return np.zeros(len(self._hz), dtype=bool)
        flash_hz = (now.train_count - 1) * plan.rate_hz / (now.last - now.train_start)
        cycles = np.outer(self._hz, ORDERS[:3]) / flash_hz
        near: NDArray[np.bool_] = (np.abs(cycles - cycles.round()) * flash_hz < 2).any(axis=1)
        return near


def _ratios(power: Floats, bin_hz: float, hz: Floats, seconds: float) -> Floats:
    """(columns, candidates, orders): power over the floor beside it; 0 above half the rate."""
    last = power.shape[1] - 1
    lines_hz = np.outer(hz, ORDERS)
    ratios = power[:, np.minimum(np.rint(lines_hz / bin_hz).astype(int), last)]
    beside_hz = (2 + np.arange(4 + 6 * seconds)) / seconds
    centres_hz = lines_hz[len(OFFSETS) // 2 :: len(OFFSETS), :, None]
    floors = []
    for side in -1, 1:
        bins = np.rint((centres_hz + side * beside_hz) / bin_hz).astype(int)
        bins = np.clip(last - np.abs(last - bins), 0, last)  # mirrored at half the rate
        floors.append(power[:, bins])
    floor = np.median(np.concatenate(floors, axis=3), axis=3) / math.log(2)
    # In a signal without noise, the floor is only the window's leakage.
    floor = np.maximum(floor, 1e-7 * power.max(axis=1)[:, None, None])
    ratios /= np.repeat(floor, len(OFFSETS), axis=1)
    ratios[:, lines_hz > last * bin_hz] = 0
    return ratios


def _plainest(ratios: Floats, best: int) -> tuple[int, int]:
    """The candidate and order to measure: the lowest strong line, which folding disturbs least."""
    first = best - best % len(OFFSETS)
    band = ratios[first : first + len(OFFSETS)]
    strong = np.flatnonzero(band.max(axis=0) > STRONG)
    if len(strong):
        return first + int(band[:, strong[0]].argmax()), int(strong[0]) + 1
    return best, int(ratios[best].argmax()) + 1


def _peak_hz(power: Floats, bin_hz: float, near_hz: float) -> float:
    """The top of a parabola through a line's highest bins."""
    peak = min(round(near_hz / bin_hz), len(power) - 2)
    for _ in range(2):
        peak = min(peak - 1 + int(power[peak - 1 : peak + 2].argmax()), len(power) - 2)
    left, top, right = np.log(power[peak - 1 : peak + 2])
    shift = np.clip(0.5 * (right - left) / max(2 * top - left - right, 1e-9), -1, 1)
    return float((peak + shift) * bin_hz)
