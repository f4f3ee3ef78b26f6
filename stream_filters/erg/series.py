"""The Naka-Rushton curve of the dark-adapted b-wave: V = Vmax · Iⁿ / (Iⁿ + Kⁿ)."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from stream_filters.stage import Floats

FEWEST_STRENGTHS = 4
_SECOND_LIMB = 1.1  # Of the plateau's height.


class NakaRushton(NamedTuple):
    """The fit to the `points` weakest flashes. `k` is in the unit of their strengths.

    It is `doubtful` where they do not reach from under half of Vmax to near its top, or scatter
    so much that Vmax is not known to a quarter.
    """

    vmax_uv: float
    k: float
    n: float
    points: int
    rms_uv: float
    doubtful: bool

    def at(self, strengths: Floats) -> Floats:
        return _curve(np.log(strengths), self.vmax_uv, np.log(self.k), self.n)


def naka_rushton(strengths: Floats, b_uv: Floats) -> NakaRushton | None:
    """The least-squares fit up to the first plateau. None with too few strengths to fit."""
    levels, place = np.unique(np.log(strengths), return_inverse=True)
    means_uv = np.bincount(place, b_uv) / np.bincount(place)
    if len(levels) < FEWEST_STRENGTHS or not means_uv.max() > 0:
        return None
    points = _first_limb(levels, means_uv)
    levels, means_uv = levels[:points], means_uv[:points]
    top_uv = np.abs(means_uv).max()
    fit = optimize.least_squares(
        lambda trial: _curve(levels, *trial) - means_uv,
        [top_uv, levels[np.argmax(means_uv > top_uv / 2)], 1.0],
        bounds=([0, levels[0] - 7, 0.1], [10 * top_uv, levels[-1] + 7, 5]),
        x_scale=[top_uv, 1, 1],
    )
    vmax_uv, log_k, n = map(float, fit.x)
    variances = np.diag(np.linalg.pinv(fit.jac.T @ fit.jac)) * 2 * fit.cost / (points - 3)
    first, last = _curve(levels[[0, -1]], 1, log_k, n)
    is_sure = first < 0.5 and last > 0.8 and variances[0] < (vmax_uv / 4) ** 2
    rms_uv = float(np.sqrt(2 * fit.cost / points))
    return NakaRushton(vmax_uv, float(np.exp(log_k)), n, points, rms_uv, not is_sure)


def _curve(log_strengths: Floats, vmax_uv: float, log_k: float, n: float) -> Floats:
    curve: Floats = vmax_uv * special.expit(n * (log_strengths - log_k))
    return curve


def _first_limb(levels: Floats, means_uv: Floats) -> int:
    """How many points lie up to where the rise has flattened, if a second rise follows."""
    slopes = np.diff(means_uv) / np.diff(levels)
    for step in range(FEWEST_STRENGTHS - 2, len(slopes) - 1):
        is_flat = slopes[step] < slopes[:step].max() / 3 and slopes[step] < slopes[step + 1]
        height_uv = means_uv[: step + 2].max()
        if is_flat and means_uv.max() / 2 < height_uv < means_uv.max() / _SECOND_LIMB:
            return step + 2
    return len(levels)
