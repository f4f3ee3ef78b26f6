"""The running average of one condition, in a fixed amount of memory."""

import copy
from typing import Any, NamedTuple

import numpy as np

from stream_filters.erg.artefacts import FEWEST_TO_COMPARE, Verdict, Verdicts, outliers
from stream_filters.erg.average import Average, baseline_span
from stream_filters.stage import Floats

PARTS = 16
POOL = 24


class Sweep(NamedTuple):
    """(channels, frames) less the baseline, with each channel's verdict so far and its drift."""

    samples_uv: Floats
    verdicts: Verdicts
    drift_uv_per_ms: Floats


class _Sums:
    """One channel's settled sweeps. Kept ones are dealt in turn to the parts."""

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
    average again, as soon as there are others to compare it with.
    """

    def __init__(
        self, time_ms: Floats, channels: int, is_flicker: bool, limit_uv: float | None
    ) -> None:
        self.time_ms = time_ms
        self.baseline = slice(None) if is_flicker else baseline_span(time_ms)
        self._rate_hz = 1000 / (time_ms[1] - time_ms[0])
        self._is_flicker, self._limit_uv = is_flicker, limit_uv
        self._pool: list[Sweep] = []
        self._settled = [_Sums(len(time_ms)) for _ in range(channels)]

    def add(self, sweep: Sweep) -> None:
        if len(self._pool) == POOL:
            for channel, sums in enumerate(self._settled):
                sweeps_uv, verdicts = self._judge(channel)
                sums.add(sweeps_uv[: POOL // 2], verdicts[: POOL // 2])
            del self._pool[: POOL // 2]
        self._pool.append(sweep)

    def average(self, channel: int, /, **names: Any) -> Average:
        """The average so far. `names` are the fields that the samples do not tell."""
        sweeps_uv, verdicts = self._judge(channel)
        sums = copy.deepcopy(self._settled[channel])
        sums.add(sweeps_uv, verdicts)
        kept = int(sums.counts[Verdict.KEPT])
        mean_uv = sums.parts.sum(axis=0) / kept if kept else np.full(len(self.time_ms), np.nan)
        error_uv = None
        if kept > 1:
            error_uv = np.sqrt(np.maximum(sums.squares / kept - mean_uv**2, 0) / (kept - 1))
        sizes = np.ceil((kept - np.arange(len(sums.parts))) / PARTS)
        return Average(
            time_ms=self.time_ms,
            mean_uv=mean_uv,
            error_uv=error_uv,
            last_uv=sweeps_uv[-1].copy(),
            last_rejection=Verdict(verdicts[-1]).reason if verdicts[-1] else None,
            kept=kept,
            rejected={v.reason: int(sums.counts[v]) for v in Verdict if v and sums.counts[v]},
            parts_uv=sums.parts / sizes[:, None],
            part_sizes=sizes,
            **names,
        )

    def _judge(self, channel: int) -> tuple[Floats, Verdicts]:
        sweeps_uv = np.array([sweep.samples_uv[channel] for sweep in self._pool])
        verdicts = np.array([sweep.verdicts[channel] for sweep in self._pool])
        drifts = np.array([sweep.drift_uv_per_ms[channel] for sweep in self._pool])
        # From one flicker cycle to the next the drift is known, and would pass for a response.
        drift = np.nan_to_num(drifts)[:, None] if self._is_flicker else _steady(drifts)
        sweeps_uv -= drift * (self.time_ms - self.time_ms[self.baseline].mean())
        whole = verdicts == Verdict.KEPT
        verdicts[whole] = outliers(sweeps_uv[whole], self._rate_hz, self._limit_uv)
        return sweeps_uv, verdicts


def _steady(drifts: Floats) -> float:
    """The drift that the sweeps share. Drift that wanders averages out, and is left alone."""
    drifts = drifts[np.isfinite(drifts)]
    if len(drifts) < FEWEST_TO_COMPARE:
        return 0.0
    middle = float(np.median(drifts))
    return middle if np.quantile(np.abs(drifts - middle), 0.75) < abs(middle) / 2 else 0.0
