"""What the kernel remembers, as arrays. A tile is eight channels."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_filters.rls import model
from stream_filters.rls.imm import size
from stream_filters.rls.lanes import LANES, table
from stream_filters.rls.waves import fill_waves
from stream_filters.stage import Floats

# The planes of `lines`. Rows 2i and 2i + 1 are line i's real and imaginary parts, and what a group
# has only once stands in its first row. All are of the high-passed signal.
WEIGHT, SLOPE = 0, 1  # as predicted for the next block to learn from
VARIANCE, COVARIANCE, SLOPE_VARIANCE = 2, 3, 4
LOGGED = 5
FORECAST = 5  # the weights that are subtracted now
ERROR, LAST_ERROR, RESPONSE = 6, 7, 8
USUAL_NOISE, NOISE = 9, 10
MEAN_ERROR, ERROR_POWER = 11, 12  # of a line that sleeps
PLANES = 13

# The rows of `channels`
IS_SIGNAL, LEVEL, LOUDNESS, POWER, RESPONDS, SIZE, LAST_SIZE, AGE = range(8)
HIGHPASS, NEWEST_HIGHPASS = 8, 11  # each a biquad's two states, and the last baseline
SCORE, INFORMATION = 14, 15  # its vote on the phase
CHANNEL_ROWS = 16

_CLOCK = np.dtype(
    [(name, "i8") for name in ("block", "delay", "pause", "start", "signals", "tiles", "logged")]
    + [("wakeful", "i8")]
    + [(name, "f8") for name in ("switch", "phase", "step", "output_phase")],
    align=True,
)


class Signal(NamedTuple):
    """The rings, whose lengths are powers of two, and the responses. These outlive a lock."""

    history: Floats  # (frames, width): the input, and after its channels the reference
    hum: Floats  # (frames, width): what is subtracted
    stuck: Floats  # (width): the value of a railed or dead channel, else NaN
    reference: Floats  # (frames)
    responses: Floats  # (kinds, tiles, frames since a flash, mean and variance, lanes)


class Lock(NamedTuple):
    """All that depends on the mains frequency.

    In `clock`, blocks begin at the frame `start`, and learning lags `delay` frames. `phase` is the
    carrier's in the middle of the next block to learn from, and `step` its advance in a block.
    """

    clock: Any  # one record
    orders: NDArray[np.int64]
    groups: NDArray[np.int64]
    line_models: Floats
    phase_models: Floats
    highpass: Floats
    banks: Floats  # (tiles, rows, lanes): a bank for each group
    phase_bank: Floats  # (rows, lanes): its mixture and its models, the same in each lane
    lines: Floats  # (tiles, PLANES, rows, lanes)
    channels: Floats  # (tiles, CHANNEL_ROWS, lanes)
    waves: Floats  # as `fill_waves` makes them
    turns: Floats  # (lines, 2): as `set_turns` makes them
    folds: Floats  # (rows, lanes): room for `synthesise` and `demodulate`
    factors: Floats  # (groups, d, d): Cholesky factors of those waves' correlations
    in_step: Floats  # (groups): how far a train of flashes meets its first line at one phase
    scratch: Floats  # (5, rows, lanes)
    awake: NDArray[np.int64]  # (tiles, 2): how many groups, and so lines, are followed
    wanted: NDArray[np.int64]  # (tiles, groups): for how many blocks more each must be
    task: NDArray[np.int64]  # a stage, or −1 for all, and the first and the end of its tiles


def make_signal(
    rate_hz: float, channels: int, delay: int, seconds: float, kinds: int, length: int
) -> Signal:
    """The history holds `seconds` before the delay. A response lasts `length` frames."""
    tiles = channels // LANES + 1
    frames = _ring(delay + seconds * rate_hz + 1)
    history = table(frames, tiles * LANES)
    history.fill(0)  # Or the system would find its pages only once the samples flow.
    return Signal(
        history,
        table(_ring(delay + 3 * max(rate_hz / 45, model.FEWEST_FRAMES)), tiles * LANES),
        np.add(stuck := table(tiles * LANES), np.nan, out=stuck),
        np.full(2 * frames, np.nan),
        table(kinds, tiles, length, 2, LANES),
    )


def make_lock(
    design: model.Design, rate_hz: float, mains_hz: float, channels: int, start: int
) -> Lock:
    tiles, block_s = channels // LANES + 1, design.block / rate_hz
    clock = np.zeros(1, _CLOCK).view(np.recarray)
    clock.block, clock.start, clock.switch = design.block, start, design.switch
    clock.signals, clock.tiles = channels, -(-channels // LANES)
    clock.step = step = 2 * math.pi * mains_hz * block_s
    clock.wakeful = design.wakeful

    count, widest = len(design.line_models), max(design.groups[:, 2].max(), 2)
    sizes = np.repeat([size(d, 2 * n // d) for _, n, d in design.groups], count)
    banks = table(tiles, sizes.sum(), LANES)
    banks[:, np.cumsum(sizes) - sizes] = 1 / count
    phase_bank = table(1 + len(design.phase_models), size(1, 1), LANES)
    phase_bank[:, 0], phase_bank[:, -1] = 1, (model.START_RAD_S * block_s) ** 2

    rows, frames = (-(-n // 4) * 4 for n in (2 * len(design.orders), design.block))
    per_channel = table(tiles, CHANNEL_ROWS, LANES)
    per_channel[:, IS_SIGNAL] = np.arange(tiles * LANES).reshape(tiles, LANES) < channels
    per_channel[:, [HIGHPASS + 2, NEWEST_HIGHPASS + 2]] = np.nan
    waves = table(2, frames // 8 * 4 + 5, -(-len(design.orders) // LANES) * LANES)
    fill_waves(waves, design.orders, design.block, step)
    lines, awake = table(tiles, PLANES, rows, LANES), design.groups[: design.wakeful, 1].sum()
    lines[:, [VARIANCE, SLOPE_VARIANCE], 2 * awake :] = model.UNKNOWN
    return Lock(
        clock,
        *(design.orders, design.groups, design.line_models, design.phase_models, design.highpass),
        banks,
        phase_bank.reshape(-1, LANES),
        lines,
        per_channel,
        waves,
        table(len(design.orders), 2),
        table(4 * sum(waves.shape[1:]), LANES),
        np.tile(np.eye(widest), (len(design.groups), 1, 1)),
        table(len(design.groups)),
        table(5, max(frames, size(widest, 1)), LANES),
        np.full((tiles, 2), (design.wakeful, awake), np.int64),
        np.zeros((tiles, len(design.groups)), np.int64),
        np.array([-1, 0, tiles], np.int64),
    )


def _ring(frames: float) -> int:
    return 1 << math.ceil(math.log2(frames))
