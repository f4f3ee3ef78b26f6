"""Keeps the response to a flash out of what is learnt.

After a lone flash, learning pauses for as long as responses have been seen to last (Toda
2011). Flashes in a train leave no time for that. There the response is learnt as well, as
a template that every flash adds to the signal, and the hum is learnt from what remains.
"""

import math
from typing import NamedTuple

from stream_filters.rls.harmonics import phasor
from stream_filters.rls.lanes import LANES, lanes, larger, root, smaller, spread, where
from stream_filters.rls.plan import FIT_BLOCKS, Plan, Record, part, record, table
from stream_filters.rls.responses import TRAIN
from stream_filters.rls.weights import LOW_LINES, Channels
from stream_filters.stage import Floats

FIRST_S = 0.2
TRAIN_INTERVAL_S = 0.3
ONSET_S = 0.3
"""The start of a train is masked while its template forms."""
TEMPLATE_S = 0.25
HOLD_S, LONG_HOLD_S = 1.0, 10.0
REMEMBERED = 64

MASKED, CLEAR, MODELLED = 0, 1, 2


class Mask(NamedTuple):
    now: Record
    flashes: Floats  # a ring of the latest flashes' frames
    locking: Floats  # (lines, 2): the mean of each line's phasor at the flashes
    held: Floats  # (lines): 1 while a weight must not learn
    template: Floats  # (frames since a flash, width), high-passed
    limit: Floats  # (width): the largest error that the template takes
    excess: Floats  # (width): its power in this block, over what noise alone would give it
    modelled: Floats  # (frames, width): a ring of what the template has predicted
    blocks: Floats  # a ring of MASKED, CLEAR or MODELLED for each block of the history


def make_mask(plan: Plan, fixed_s: float | None) -> Mask:
    length_s = FIRST_S if fixed_s is None else fixed_s
    now = record(
        adapts=fixed_s is None,
        response_s=length_s,
        length_s=length_s,
        count=0,
        kind=0,
        last=-math.inf,
        interval_s=math.inf,
        jitter_s=0.0,
        train_start=0.0,
        train_count=0,
        locked_line=-1,  # the lowest line that a stimulus harmonic falls on
    )
    return Mask(
        now,
        table(REMEMBERED, fill=-math.inf),
        table(plan.lines, 2),
        table(plan.lines),
        table(math.ceil(TEMPLATE_S * plan.rate_hz), plan.width),
        table(plan.width),
        table(plan.width),
        table(FIT_BLOCKS * plan.block, plan.width),
        table(plan.history // plan.block),
    )


@part
def note_flash(plan: Plan, mask: Mask, frame: int, kind: int, rad_s: float) -> None:
    """Take the next flash, in order of time."""
    now = mask.now[0]
    interval_s = (frame - now.last) / plan.rate_hz
    if now.train_count > 1 and interval_s < max(TRAIN_INTERVAL_S, 4 * now.interval_s):
        now.jitter_s += (abs(interval_s - now.interval_s) - now.jitter_s) / min(now.train_count, 8)
        now.interval_s += (interval_s - now.interval_s) / min(now.train_count, 8)
    else:
        now.interval_s, now.jitter_s = interval_s, 0.0
    if now.interval_s < TRAIN_INTERVAL_S * (1.3 if now.train_count > 1 else 1.0):
        now.train_count += 1
    else:
        now.train_count, now.train_start = 1, frame
    mask.flashes[now.count % REMEMBERED] = now.last = frame
    now.count += 1
    now.kind = kind

    now.length_s = now.response_s
    if now.train_count > 3:
        now.length_s = min(now.length_s, now.interval_s / 2) if now.interval_s > 0.09 else 0.0
    elif now.train_count == 1 and now.adapts:
        now.length_s = min(now.length_s, 0.6 * now.interval_s)

    # Flashes that keep meeting a line at the same phase have a harmonic on that line.
    pace = max(1 / now.train_count, min(2 * now.interval_s, 0.1))
    now.locked_line = -1
    for h in range(plan.lines - 1, -1, -1):
        wave = phasor((h + 1) * rad_s * (frame - now.train_start) / plan.rate_hz)
        mask.locking[h, 0] += pace * (wave.real - mask.locking[h, 0])
        mask.locking[h, 1] += pace * (wave.imag - mask.locking[h, 1])
        locked = math.hypot(mask.locking[h, 0], mask.locking[h, 1]) > 0.7
        locked = locked and now.train_count > 3 and now.interval_s < 0.15 and rad_s > 0
        hold_s = HOLD_S if h < LOW_LINES else LONG_HOLD_S
        mask.held[h] = locked and frame - now.train_start < hold_s * plan.rate_hz
        if locked and h < LOW_LINES:
            now.locked_line = h


@part
def classify(plan: Plan, mask: Mask, start: int) -> int:
    """Whether the block from `start` is MASKED, CLEAR, or MODELLED by the template."""
    now = mask.now[0]
    since_s = (start - now.last) / plan.rate_hz
    if now.train_count < 2:
        return MASKED if since_s < now.length_s else CLEAR
    if since_s > max(TEMPLATE_S, now.response_s):
        now.locked_line = -1
        for h in range(plan.lines):
            mask.held[h] = 0
        return CLEAR
    starting = start - now.train_start < ONSET_S * plan.rate_hz
    ended = since_s > 4 * now.interval_s
    return MASKED if starting or ended or (0 < now.length_s > since_s) else MODELLED


@part
def subtract_template(plan: Plan, mask: Mask, rows: Floats, start: int, width: int) -> None:
    """Take the train's responses out of a block, and learn them (normalised LMS)."""
    now, template = mask.now[0], mask.template
    age_s = (start - now.train_start) / plan.rate_hz
    pace = max(0.5 / (1 + max(age_s, 0.0) / 0.5), 0.03)
    if now.locked_line >= 0 and age_s > ONSET_S:
        # Here the template would soak up the hum's changes too, so it must all but stop.
        pace = max(1 / now.train_count, 0.002) if age_s < HOLD_S else 0.002
    count = 0
    while count < REMEMBERED:
        if start - mask.flashes[(now.count - 1 - count) % REMEMBERED] >= len(template):
            break
        count += 1
    slot = start % len(mask.modelled)
    for first in range(0, width, LANES):
        c = lanes(first)
        limit = spread(math.inf) if age_s < ONSET_S + now.interval_s else mask.limit[c]
        power, modelled_power = spread(0.0), spread(0.0)
        for n in range(plan.block):
            model = spread(0.0)
            for i in range(now.count - count, now.count):
                lag = start + n - int(mask.flashes[i % REMEMBERED])
                if 0 <= lag < len(template):
                    model += template[lag, c]
            mask.modelled[slot + n, c] = model
            error = rows[n, c] = rows[n, c] - model
            error = where(error == error, smaller(larger(error, 0.0 - limit), limit), 0.0)
            power += error * error
            modelled_power += model * model
            error *= pace / max(count, 1)
            for i in range(now.count - count, now.count):
                lag = start + n - int(mask.flashes[i % REMEMBERED])
                if 0 <= lag < len(template):
                    template[lag, c] += error
        mask.excess[c] = modelled_power / (0.5 * max(pace, 0.03) * power + 1e-12)
        wanted = larger(3.0 * root(power / plan.block), 1e-6)
        mask.limit[c] = where(limit < math.inf, limit + 0.15 * (wanted - limit), wanted)


@part
def subtract_flicker(plan: Plan, mask: Mask, rows: Floats, start: int) -> bool:
    """Take a steady flicker out of a block whose flashes are not known yet, if one is running."""
    now, template = mask.now[0], mask.template
    steady = now.jitter_s < 1 / plan.rate_hz + 0.01 * now.interval_s and now.interval_s > 0.005
    settled = now.train_count > 8 and now.last - now.train_start > 1.5 * ONSET_S * plan.rate_hz
    period = now.interval_s * plan.rate_hz
    running = start - plan.delay - now.last < period + plan.block
    if not (steady and settled and running and now.length_s == 0):
        return False
    first_flash = math.floor((start - len(template) - now.last) / period)
    for i in range(first_flash, math.ceil((start + plan.block - now.last) / period)):
        lag = start - math.floor(now.last + i * period + 0.5)
        for n in range(max(0, -lag), min(plan.block, len(template) - lag)):
            for first in range(0, plan.channels, LANES):
                rows[n, lanes(first)] -= template[lag + n, lanes(first)]
    return True


@part
def open_channels(plan: Plan, mask: Mask, quiet: Floats, channels: Channels, masked: bool) -> None:
    """Under a mask, the reference still teaches, and so does a channel that is `quiet`."""
    now = mask.now[0]
    kind = now.kind if now.train_count < 2 else TRAIN
    for c in range(plan.channels):
        channels.open[c] = quiet[kind, c] * now.adapts if masked else 1.0
    channels.open[plan.channels] = 1.0
