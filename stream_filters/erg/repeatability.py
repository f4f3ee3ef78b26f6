"""How well a measure repeats: the coefficient of variation and the intraclass correlation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Repeatability:
    """`cv_percent` is the mean over the targets. The ICC needs two targets that differ."""

    targets: int
    values: int
    mean: float
    cv_percent: float
    icc: float | None = None
    icc_interval: tuple[float, float] | None = None


def repeatability(repeats: Sequence[Sequence[float]]) -> Repeatability | None:
    """From the positive values of each target (an eye, a subject). None if none was repeated.

    The ICC is the one-way random, single-measure form, ICC(1,1), with its 95% interval:
    (F - 1) / (F + k - 1), where F is the mean square between targets over that within them.
    Where the targets have unequal numbers of values, k is their adjusted mean.
    """
    groups = [np.asarray(values, float) for values in repeats if len(values) > 1]
    if not groups:
        return None
    sizes = np.array([len(group) for group in groups])
    means = np.array([group.mean() for group in groups])
    variances = np.array([group.var(ddof=1) for group in groups])
    targets, total = len(groups), int(sizes.sum())
    mean = float(sizes @ means / total)
    cv_percent = float(100 * np.mean(np.sqrt(variances) / means))
    if targets < 2 or np.ptp(np.concatenate(groups)) == 0:
        return Repeatability(targets, total, mean, cv_percent)

    between = sizes @ (means - mean) ** 2 / (targets - 1)
    within = (sizes - 1) @ variances / (total - targets)
    k = (total - sizes @ sizes / total) / (targets - 1)
    scales = 1, *special.fdtri(targets - 1, total - targets, [0.975, 0.025])
    icc, low, high = (
        float((between - scale * within) / (between + (k - 1) * scale * within)) for scale in scales
    )
    return Repeatability(targets, total, mean, cv_percent, icc, (low, high))
