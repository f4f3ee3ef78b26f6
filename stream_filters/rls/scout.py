"""Reads the mains phase off the newest block, which learning will reach only after its delay.

Most of the error left in the output is the grid's wander during that delay. The newest
block may hold a response whose marker is still on its way, so the scout looks only at
channels that do not respond, and what it reads moves the forecast but teaches nothing.
"""

from typing import NamedTuple

from stream_filters.rls.harmonics import Harmonics, clear_missing, multiply
from stream_filters.rls.lanes import LANES, lanes, larger, spread
from stream_filters.rls.plan import Plan, part, table
from stream_filters.rls.weights import Weights
from stream_filters.stage import Floats

LINES = 8


class Scout(NamedTuple):
    memory: Floats  # (3, width): the high-pass's
    present: Floats
    unrest: Floats
    pull: Floats
    grip: Floats


def make_scout(plan: Plan) -> Scout:
    return Scout(table(3, plan.width), *(table(plan.width) for _ in range(4)))


@part
def read_phase(
    plan: Plan,
    lines: Harmonics,
    w: Weights,
    scout: Scout,
    rows: Floats,
    quiet: Floats,
    modelled: float,
    miss: float,
) -> tuple[float, float]:
    """The phase error of a block times its precision, and that precision.

    `rows` is the block's output, high-passed, and `lines.basis` must still be the block's.
    `modelled` is 1 if the response has been taken out. `miss` is the error's usual square.
    """
    count = min(plan.lines, LINES)
    clear_missing(plan, rows, plan.channels)
    multiply(lines.basis, rows, w.error[: min(2 * LINES, len(w.error))], plan.block, plan.channels)
    for first in range(0, plan.channels, LANES):
        c = lanes(first)
        pull, grip, worst = spread(0.0), spread(0.0), spread(0.0)
        for h in range(count):
            x, y = w.error[2 * h, c] * (2 / plan.block), w.error[2 * h + 1, c] * (2 / plan.block)
            a, b = lines.undo[2 * h], lines.undo[2 * h + 1]
            x, y = a * x - b * y, a * y + b * x
            re, im = w.value[2 * h, c], w.value[2 * h + 1, c]
            size = (h + 1) ** 2 * (re * re + im * im)
            noise, doubt = w.noise[h, c], w.covariance[0, h, c]
            worst = larger((x * x + y * y) / (noise + doubt + size * miss), worst)
            lever = 2.0 * lines.lever[h] * w.share[h, c] / (noise * w.colour[h, c] + doubt)
            pull += lever * (h + 1) * (y * re - x * im)
            grip += lever * size
        scout.unrest[c] = unrest = larger(worst / 6.0, 0.3 * scout.unrest[c] + 1e-9)
        trust = (
            larger(quiet[c], modelled) * (scout.present[c] == 1.0) / larger(unrest * unrest, 1.0)
        )
        scout.pull[c], scout.grip[c] = trust * pull, trust * grip
    all_pull = all_grip = 0.0
    for i in range(plan.channels):
        all_pull += scout.pull[i]
        all_grip += scout.grip[i]
    return all_pull, all_grip
