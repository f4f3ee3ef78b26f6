"""Learns how long the response to a flash lasts, and which channels have none.

The eye that is not flashed carries the same hum and no response, so it can follow the mains
through a mask. A channel counts as quiet only while another responds plainly and its own
average shows nothing: what it may leak is then smaller than that average's noise.
"""

import math
from typing import NamedTuple

from stream_filters.rls.lanes import LANES, lanes, smaller
from stream_filters.rls.plan import Plan, part, table
from stream_filters.rls.weights import Channels
from stream_filters.stage import Floats

SHORTEST_S, LONGEST_S = 0.12, 0.5
TRAIN = 3
"""Lone flashes are of kind 0 (no eye named), 1 (right) or 2 (left). Trains are a fourth kind."""
KINDS = 4
SWEEPS = 100
"""How many sweeps the means remember."""


class Responses(NamedTuple):
    profile: Floats  # (blocks since a flash, width): the mean surprise
    sweep: Floats  # (3, width): this sweep's sums of error (real, imaginary) and of surprise
    means: Floats  # (KINDS, 4, width): the means of those, and of the error's power
    seen: Floats  # (KINDS): how many sweeps
    quiet: Floats  # (KINDS, width): 1 or 0
    always_quiet: Floats  # (width): 1 if quiet for every kind seen


def make_responses(plan: Plan) -> Responses:
    return Responses(
        table(math.ceil(LONGEST_S / plan.block_s), plan.width),
        table(3, plan.width),
        table(KINDS, 4, plan.width),
        table(KINDS),
        table(KINDS, plan.width),
        table(plan.width, fill=1.0),
    )


@part
def note_block(
    plan: Plan, responses: Responses, channels: Channels, error: Floats, lag: int, flash_rad: float
) -> None:
    """Take a block `lag` blocks after a lone flash, at which the mains had this phase."""
    a, b, sweep = math.cos(flash_rad), math.sin(flash_rad), responses.sweep
    early, kept = lag * plan.block_s < SHORTEST_S, 1.0 if lag else 0.0
    for first in range(0, plan.channels, LANES):
        c = lanes(first)
        surprise = channels.surprise[c] * channels.fitted[c]
        # Capped, so that one blink does not lengthen the mask.
        profile = responses.profile[lag, c]
        responses.profile[lag, c] += 0.2 * (smaller(surprise, 10.0) - profile + 1e-9)
        if early:  # Turned to the flash's phase, a response is alike in every sweep.
            sweep[0, c] = kept * sweep[0, c] + a * error[0, c] - b * error[1, c]
            sweep[1, c] = kept * sweep[1, c] + a * error[1, c] + b * error[0, c]
            sweep[2, c] = kept * sweep[2, c] + surprise * (plan.block_s / SHORTEST_S)


@part
def end_sweep(plan: Plan, responses: Responses, kind: int) -> None:
    means, sweep = responses.means[kind], responses.sweep
    responses.seen[kind] = count = min(responses.seen[kind] + 1, SWEEPS)
    strongest = 0.0
    for c in range(plan.channels):
        re, im = sweep[0, c], sweep[1, c]
        for i, value in enumerate((re, im, min(sweep[2, c], 30.0), re * re + im * im)):
            means[i, c] += (value - means[i, c] + 1e-9) / (min(count, 10.0) if i == 2 else count)
        strongest = max(strongest, means[2, c])
    for c in range(plan.channels):
        locked = (means[0, c] ** 2 + means[1, c] ** 2) * count > 4 * means[3, c]
        responses.quiet[kind, c] = count > 1 and strongest > 6 and means[2, c] < 2 and not locked
    _sum_up(plan, responses)


@part
def note_train(plan: Plan, responses: Responses, excess: Floats) -> None:
    """Take a block of a train. `excess` is the template's power over what noise gives it."""
    means = responses.means[TRAIN, 2]
    responses.seen[TRAIN] = count = min(responses.seen[TRAIN] + 1, SWEEPS)
    strongest = 0.0
    for c in range(plan.channels):
        means[c] += (min(excess[c], 30.0) - means[c] + 1e-9) / count
        strongest = max(strongest, means[c])
    for c in range(plan.channels):
        responses.quiet[TRAIN, c] = count > 10 and strongest > 15 and means[c] < 2.5
    _sum_up(plan, responses)


@part
def _sum_up(plan: Plan, responses: Responses) -> None:
    for c in range(plan.channels):
        responses.always_quiet[c] = 1.0
        for kind in range(KINDS):
            if responses.seen[kind] > 0:
                responses.always_quiet[c] *= responses.quiet[kind, c]


@part
def response_s(plan: Plan, responses: Responses) -> float:
    """Until when after a flash some channel is usually disturbed."""
    length_s = SHORTEST_S
    for lag in range(len(responses.profile)):
        for c in range(plan.channels):
            if responses.profile[lag, c] > 4.5:
                length_s = max(length_s, (lag + 1) * plan.block_s)
    return length_s
