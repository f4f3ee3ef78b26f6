"""The running average of one channel and condition, in a fixed amount of memory."""

import copy
from typing import Any, NamedTuple

import numpy as np

from stream_filters.erg.artefacts import FEWEST_TO_COMPARE, Verdict, Verdicts, outliers
from stream_filters.erg.average import Average, Single, baseline_span
from stream_filters.stage import Floats, SettingError

PARTS = 16
POOL = 24
_ENTRY_VALUES = 40  # Python's own cost of a held sweep.


class Sweep(NamedTuple):
    """One channel's samples less the baseline, with its verdict so far and its drift."""

    samples_uv: Floats
    verdict: int
    drift_uv_per_ms: float
    at_s: float


class Room:
    """How many more values of single sweeps the tallies may hold between them."""

    def __init__(self, values: int) -> None:
        self.values = values


class _Sums:
    """The settled sweeps. Kept ones are dealt in turn to the parts."""

    def __init__(self, frames: int) -> None:
        self.parts = np.zeros((0, frames))
        self.squares = np.zeros(frames)
        self.counts = np.zeros(len(Verdict), int)

    def add(self, sweeps_uv: Floats, verdicts: Verdicts) -> None:
        kept = sweeps_uv[verdicts == Verdict.KEPT]
        parts = (self.counts[Verdict.KEPT] + np.arange(len(kept))) % PARTS
        self.counts += np.bincount(verdicts, minlength=len(Verdict))
        missing = min(self.counts[Verdict.KEPT], PARTS) - len(self.parts)
        if missing:
            self.parts = np.pad(self.parts, [(0, missing), (0, 0)])
        for part, sweep in zip(parts, kept, strict=True):
            self.parts[part] += sweep
        self.squares += (kept**2).sum(axis=0)


class Tally:
    """The latest sweeps wait in a pool, where they are judged against each other.

    Only the older half of a full pool is settled. So a blink in the very first sweep leaves the
    average again, as soon as there are others to compare it with. Settled sweeps are held singly
    while there is `room`, and only as sums after that.
    """

    def __init__(
        self, time_ms: Floats, is_flicker: bool, limit_uv: float | None, room: Room
    ) -> None:
        self._time_ms = time_ms
        self._rate_hz = 1000 / (time_ms[1] - time_ms[0])
        self._is_flicker, self._limit_uv = is_flicker, limit_uv
        self._pool: list[Sweep] = []
        self._settled = _Sums(len(time_ms))
        self._room, self._is_full = room, not room.values
        self._held: list[tuple[float, Floats, int]] = []
        self.by_hand: dict[int, bool] = {}

    def add(self, sweep: Sweep) -> None:
        if len(self._pool) == POOL:
            self._settle(POOL // 2)
        self._pool.append(sweep)

    def choose(self, number: int, keep: bool | None) -> None:
        """Keep or drop one of the average's `singles`. None leaves it to the verdict again."""
        singles = self._singles(*self._judge())
        if not 0 <= number < len(singles):
            raise SettingError(f"There is no sweep {number + 1} among the {len(singles)} held.")
        if keep and not np.isfinite(singles[number][1]).all():
            raise SettingError(f"Sweep {number + 1} lacks samples, and cannot be restored.")
        self.by_hand.pop(number, None)
        if keep is not None:
            self.by_hand[number] = keep

    def average(self, **names: Any) -> Average:
        """The average so far. `names` are the fields that the samples do not tell."""
        sweeps_uv, verdicts = self._judge()
        sums, singles = copy.deepcopy(self._settled), []
        held = self._singles(sweeps_uv, verdicts)
        final = np.array([verdict for _, _, verdict in held], np.int8)
        for number, (at_s, uv, verdict) in enumerate(held):
            keep = self.by_hand.get(number, not verdict)
            final[number] = Verdict.KEPT if keep else verdict or Verdict.BY_HAND
            singles.append(Single(at_s, uv, Verdict(verdict).reason if verdict else None, keep))
        if held:
            sums.add(np.array([single.uv for single in singles]), final)
        if self._is_full:
            sums.add(sweeps_uv, verdicts)
        kept = int(sums.counts[Verdict.KEPT])
        mean_uv = sums.parts.sum(axis=0) / kept if kept else np.full(len(self._time_ms), np.nan)
        error_uv = None
        if kept > 1:
            error_uv = np.sqrt(np.maximum(sums.squares / kept - mean_uv**2, 0) / (kept - 1))
        sizes = np.ceil((kept - np.arange(len(sums.parts))) / PARTS)
        return Average(
            time_ms=self._time_ms,
            mean_uv=mean_uv,
            error_uv=error_uv,
            last_uv=sweeps_uv[-1].copy(),
            last_rejection=Verdict(verdicts[-1]).reason if verdicts[-1] else None,
            kept=kept,
            rejected={v.reason: int(sums.counts[v]) for v in Verdict if v and sums.counts[v]},
            parts_uv=sums.parts / sizes[:, None],
            part_sizes=sizes,
            singles=tuple(singles),
            **names,
        )

    def _singles(self, pool_uv: Floats, verdicts: Verdicts) -> list[tuple[float, Floats, int]]:
        times_s = [sweep.at_s for sweep in self._pool]
        pool = [] if self._is_full else zip(times_s, pool_uv, verdicts.tolist(), strict=True)
        return [*self._held, *pool]

    def _settle(self, count: int) -> None:
        """Once the room is used up, the whole pool is held, as it may have had choices made."""
        sweeps_uv, verdicts = self._judge()
        if self._is_full:
            self._settled.add(sweeps_uv[:count], verdicts[:count])
        else:
            self._room.values -= count * (len(self._time_ms) + _ENTRY_VALUES)
            singles = self._singles(sweeps_uv, verdicts)[len(self._held) :]
            self._is_full = self._room.values <= 0
            count = len(self._pool) if self._is_full else count
            self._held += [(at_s, uv.copy(), verdict) for at_s, uv, verdict in singles[:count]]
        del self._pool[:count]

    def _judge(self) -> tuple[Floats, Verdicts]:
        sweeps_uv = np.array([sweep.samples_uv for sweep in self._pool])
        verdicts = np.array([sweep.verdict for sweep in self._pool], np.int8)
        drifts = np.array([sweep.drift_uv_per_ms for sweep in self._pool])
        # From one flicker cycle to the next the drift is known, and would pass for a response.
        drift = np.nan_to_num(drifts)[:, None] if self._is_flicker else _steady(drifts)
        zero_ms = self._time_ms[zero_span(self._time_ms, self._is_flicker)].mean()
        sweeps_uv -= drift * (self._time_ms - zero_ms)
        whole = verdicts == Verdict.KEPT
        verdicts[whole] = outliers(sweeps_uv[whole], self._rate_hz, self._limit_uv)
        return sweeps_uv, verdicts


def zero_span(time_ms: Floats, is_flicker: bool) -> slice:
    """The samples whose mean is a sweep's zero: its baseline, or the whole of a flicker cycle."""
    return slice(None) if is_flicker else baseline_span(time_ms)


def _steady(drifts: Floats) -> float:
    """The drift that the sweeps share. Drift that wanders averages out, and is left alone."""
    drifts = drifts[np.isfinite(drifts)]
    if len(drifts) < FEWEST_TO_COMPARE:
        return 0.0
    middle = float(np.median(drifts))
    return middle if np.quantile(np.abs(drifts - middle), 0.75) < abs(middle) / 2 else 0.0
