"""The model's constants, and which lines it follows. docs/canceller.md explains each."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_filters.stage import Floats

# The models that are mixed
LINE_BANDWIDTHS_HZ = (0.02, 0.1, 0.5, 2.5)
"""From hum that stands still to hum that swings with the pulse. One more model is a jump."""
SLOPE_LIVES = (0.1, 100.0, 100.0, 100.0)
"""How long a slope lasts, in each model's time constants."""
STRONG = 1e5
"""The bandwidths hold for a line of this power over the noise. Hum moves by a share of its size."""
FASTEST = 0.03
"""The most that a slope's variance gains in a block, over the noise. Faster is a jump."""
JUMP_SHARE, JUMP_FLOOR = 0.1, 100.0
"""A jump's variance: of the line's power, and of the noise so that a line can start from none."""
FOLDED_POWER = 4.0
"""A line of order h that folds beside the fundamental gets at most 1 / h⁴ of its process noise."""
GRID_WANDER = (1e-5, 3e-4, 1e-2, 1.0)
"""What the frequency's variance gains in a second, in (rad/s)²: from a stiff grid to a lost one."""
PHASE_WANDER_S2 = 1e-3
START_RAD_S = 0.1
"""How far off the search's frequency usually is."""
SWITCHES_PER_S = 0.05
TAILS = 8.0
"""The likelihood is Student's t with about this many degrees of freedom."""

# The noise
CORNER_HZ = 30.0
"""Learning sees the signal high-passed here, so that offset, drift and blinks teach nothing."""
BURST, BURST_FADE = 1.5, 0.25
"""A block this much louder than usual is a burst. That share of its loudness lasts a block."""
OUTLIER = 4.0
"""An error counts for no more than this many times its expected power."""
SIGNIFICANT = 3.0
"""A weight's power must be this many times its variance, or it is taken for noise."""
SETTLING_BLOCKS = 12
TINY = 1e-12

# The response
RESPONSE_S = 0.25
RESPONSE_POWER, RESPONSE_DECAY_S = 1e4, 0.03
"""A response's prior variance at the flash, in units of the noise, and how fast that falls."""
RESPONSE_SCATTER = 0.5
"""How much one response may differ from the average, as a share of its size."""
RESPONSE_DRIFT = 1e-5
HOLD = 10.0
"""The noise that a harmonic gains for each pair of flashes that meet it at one phase."""

# The lines
FEWEST_FRAMES = 3
LOWEST_HZ = 8.5
"""A harmonic that folds down below this is left alone: the signal lives there."""
OVERLAP = 0.25
"""Lines whose waves correlate more than this over a block share one filter."""
WAKEFUL_ORDERS = 9
"""Lines up to this order, which span the ERG's band, are always followed. Higher ones may sleep."""
COHERENT, COHERENCE_BLOCKS = 12.0, 32
"""A line wakes when the power of its mean error over so many blocks is this many times noise's."""
DROWSY_BLOCKS = 250
"""It sleeps again after so many blocks in which it has not been twice `SIGNIFICANT`."""
UNKNOWN = 1e12
"""The variance of a line that sleeps."""


class Design(NamedTuple):
    """`orders` lists the lines, group by group. `groups` has each group's first line, its number
    of lines, and its number of regressors: 1 for a lone line, whose cosine and sine share one.

    A line's model is a row of: the share of its slope that lasts a block, the scale of its slope's
    process noise, and 1 for the jump. The phase's has the process noise of its level and its slope.
    The first `wakeful` groups never sleep.
    """

    block: int
    orders: NDArray[np.int64]
    groups: NDArray[np.int64]
    line_models: Floats
    phase_models: Floats
    switch: float
    highpass: Floats  # b0, a1, a2 of a Butterworth biquad
    wakeful: int


def design(rate_hz: float, mains_hz: float, harmonics: int | None) -> Design:
    """A block is one period of the mains, over which its harmonics are orthogonal."""
    block = max(FEWEST_FRAMES, round(rate_hz / mains_hz))
    block_s = block / rate_hz
    groups = _groups(mains_hz / rate_hz, block, _orders(rate_hz, mains_hz, harmonics))
    counts = [len(orders) for orders, _ in groups]
    sizes = [2 * len(orders) if joint else 1 for orders, joint in groups]

    speeds = 2 * np.pi * block_s * np.array(LINE_BANDWIDTHS_HZ)
    lasting = 1 - speeds / SLOPE_LIVES
    wander = np.array(GRID_WANDER * 2)  # without the reference, and with it
    k = math.tan(math.pi * min(CORNER_HZ / rate_hz, 0.2))
    a0 = 1 + math.sqrt(2) * k + k * k
    return Design(
        block,
        np.concatenate([orders for orders, _ in groups], dtype=np.int64),
        np.array([np.cumsum(counts) - counts, counts, sizes], np.int64).T.copy(),
        np.array([*np.column_stack([lasting, speeds**4, 0 * speeds]), (0, 0, 1)]),
        np.outer(wander, [PHASE_WANDER_S2 * block_s, block_s**3]),
        SWITCHES_PER_S * block_s,
        np.array([1, 2 * (k * k - 1), 1 - math.sqrt(2) * k + k * k]) / a0,
        sum(bool(harmonics) or orders[0] <= WAKEFUL_ORDERS for orders, _ in groups),
    )


def response_prior(rate_hz: float) -> Floats:
    """The variance of a response that has not been seen, at each frame after the flash."""
    lags_s = np.arange(math.ceil(RESPONSE_S * rate_hz)) / rate_hz
    return RESPONSE_POWER * np.exp(-lags_s / RESPONSE_DECAY_S)


def _orders(rate_hz: float, mains_hz: float, harmonics: int | None) -> list[int]:
    """By default all under half the rate, and the low ones that are strong enough to fold down."""
    below = min(math.ceil(rate_hz / 2 / mains_hz - 0.5), 40)
    orders = range(1, 1 + (harmonics or max(below, 5 if rate_hz > 225 else 3)))
    folded_hz = {h: abs((h * mains_hz + rate_hz / 2) % rate_hz - rate_hz / 2) for h in orders}
    return sorted(h for h, hz in folded_hz.items() if hz > LOWEST_HZ)


def _groups(cycles: float, block: int, orders: list[int]) -> list[tuple[list[int], bool]]:
    """The lines that a block cannot tell from each other, or from their own mirror images."""
    waves = np.exp(2j * np.pi * cycles * np.outer(orders, np.arange(block)))
    alike = abs(waves @ waves.T) > OVERLAP * block
    alike |= abs(waves @ waves.conj().T - block * np.eye(len(orders))) > OVERLAP * block
    linked = alike | np.eye(len(orders), dtype=bool)
    for via in range(len(orders)):
        linked |= np.outer(linked[via], linked[via])
    firsts = np.unique(linked.argmax(axis=1))
    return [(np.compress(linked[i], orders).tolist(), bool(alike[i].any())) for i in firsts]
