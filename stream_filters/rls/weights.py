"""The size and angle of each harmonic on each channel, learnt once per block.

Each weight is a complex value with a slope, and has its own recursive least-squares
(Kalman) gain and its own speed. What it measures is the block's residual, demodulated at
its line. All variances are of complex values, in µV².
"""

import math
from typing import NamedTuple

from stream_filters.rls.harmonics import Harmonics
from stream_filters.rls.lanes import LANES, lanes, larger, root, smaller, spread, where
from stream_filters.rls.plan import Plan, part, table
from stream_filters.stage import Floats

SLOPE_WANDER = 3e-7  # of a weight's power, per s³, at speed 1
VALUE_WANDER = 0.2 * SLOPE_WANDER  # the same for its value, per second
CROWDED_WANDER = 2e-7  # the same where a weight has no slope
SLOPE_MEMORY_S = 20.0
NOISE_MEMORY_S = 3.0
FAINT_MEMORY_S = 3.0
SLOWEST, FIRST_SPEED, LEANING_SPEED, FASTEST = 0.03, 3.0, 300.0, 3e6
RHYTHMS_HZ, FASTEST_IN_RHYTHMS = 42.0, 30.0
"""Below this, a line lies among the body's rhythms, which a fast weight would follow."""
HIDDEN, PLAIN = 5.0, 12.0
"""A weight is used from the first of these ratios of power to variance, fully from the second."""
STRONG = 100.0
"""A fundamental with this many times the power of its noise leads the other lines."""
FLOOR = 1e-12
LOW_LINES = 4
"""The lines on which a response can be large, and which the phase cannot do without."""


class Weights(NamedTuple):
    # (rows, width), real and imaginary parts:
    value: Floats
    slope: Floats  # per second
    error: Floats  # this block's measurement of true minus `value`
    rest: Floats  # the same, without the part that a common phase error explains
    recent: Floats  # the mean error of the last few blocks
    summed: Floats  # the trusted errors of this epoch
    trend: Floats  # those of the epochs before, scaled to unit variance
    # (lines, width):
    covariance: Floats  # (3, ...): of the value, value with slope, and the slope
    noise: Floats  # the usual power of `error`
    colour: Floats  # the noise right at the line, over `noise`, which spans a block's band
    power: Floats  # the recent power of `error`
    speed: Floats
    trust: Floats  # 1 for an ordinary block, less for an outlier
    counted: Floats  # the sum of `trust` in this epoch
    share: Floats  # how much of the weight is subtracted


class Channels(NamedTuple):
    present: Floats  # the share of this block's samples that exist
    open: Floats  # 1 if this block may teach, 0 if it is masked
    fitted: Floats  # 1 once the weights have had their first fit
    age: Floats  # blocks learnt since then
    unrest: Floats  # this block's power over the usual, slow to fall
    calm: Floats  # the same, averaged
    surprise: Floats  # the same at the lowest lines, where a response shows most
    streak: Floats  # blocks in a row that call for a new fit
    pull: Floats  # phase error times `grip`
    grip: Floats  # 1 / the variance of the phase error
    level: Floats  # the fundamental's power one block ago, or 0
    turn: Floats  # the phase error that the tracker takes, and the weights must not


def make_weights(plan: Plan, rows: int) -> tuple[Weights, Channels]:
    shape = plan.lines, plan.width
    weights = Weights._make(
        [table(rows, plan.width) for _ in range(7)]
        + [table(3, *shape)]
        + [table(*shape, fill=1.0) for _ in range(4)]
        + [table(*shape) for _ in range(3)]
    )
    return weights, Channels._make(table(plan.width) for _ in Channels._fields)


@part
def drift(plan: Plan, lines: Harmonics, w: Weights, width: int) -> None:
    """Move on by one block: values follow their slopes, and grow less certain."""
    dt, p = plan.block_s, w.covariance
    for h in range(plan.lines):
        fade, value_wander, slope_wander = 1 - dt / SLOPE_MEMORY_S, VALUE_WANDER, SLOPE_WANDER
        doubtful = lines.lever[h] == 0
        if doubtful or lines.partner[h] != h:  # With slopes, close lines grow unstable.
            fade, value_wander, slope_wander = 0.0, CROWDED_WANDER, 0.0
        # A junior's hum may sit in its senior's weight. Odd orders are usually the large ones.
        hidden = (lines.partner[h] < h) * (0.01 if h % 2 else 0.3) / (h + 1) ** 2
        for first in range(0, width, LANES):
            c = lanes(first)
            size, re, im = w.noise[h, c], w.value[2 * h, c], w.value[2 * h + 1, c]
            # Close lines can cancel, and no error corrects that part. Faint ones must forget it.
            faint = (re * re + im * im < size) * (re * re + im * im > FLOOR**3)
            keep = 1.0 - doubtful * dt / FAINT_MEMORY_S * faint
            for i in range(2):
                slope = w.slope[2 * h + i, c]
                value = w.value[2 * h + i, c] = keep * w.value[2 * h + i, c] + dt * slope
                w.slope[2 * h + i, c] = fade * slope * (slope * slope > FLOOR**3)
                size += value * value + hidden * w.value[i, c] * w.value[i, c]
            wander = dt * w.speed[h, c] * size * (p[0, h, c] < 100.0 * size)
            # A fast weight leans on its slope, or that would lag behind a swing.
            leaning = root(larger(w.speed[h, c] * (fade / LEANING_SPEED), 1.0))
            p[0, h, c] += dt * (2.0 * p[1, h, c] + dt * p[2, h, c])
            p[0, h, c] += value_wander * wander / leaning
            p[1, h, c] = fade * (p[1, h, c] + dt * p[2, h, c]) + FLOOR**3
            p[2, h, c] = fade * fade * p[2, h, c] + slope_wander * wander + FLOOR**3


@part
def swell(plan: Plan, w: Weights, channels: Channels, width: int) -> None:
    """Let the harmonics grow and shrink with a strong fundamental, as they do when a lead moves.

    Their own gains are then left with little to follow, and can be low.
    """
    for first in range(0, width, LANES):
        c = lanes(first)
        level = w.value[0, c] * w.value[0, c] + w.value[1, c] * w.value[1, c]
        change = 0.5 * (level - channels.level[c]) * (channels.level[c] > 0.0)
        channels.level[c] = level
        for h in range(1, plan.lines):
            re, im = w.value[2 * h, c], w.value[2 * h + 1, c]
            growth = change / (level + re * re + im * im + STRONG * w.noise[0, c])
            factor = 1.0 + smaller(larger(growth, -0.05), 0.05)
            w.value[2 * h, c], w.value[2 * h + 1, c] = factor * re, factor * im


@part
def look_ahead(plan: Plan, w: Weights, ahead_s: float, used: Floats) -> None:
    """The weights to subtract, `ahead_s` from now."""
    for first in range(0, plan.channels, LANES):
        c = lanes(first)
        level = w.value[0, c] * w.value[0, c] + w.value[1, c] * w.value[1, c]
        change = ahead_s * (w.value[0, c] * w.slope[0, c] + w.value[1, c] * w.slope[1, c])
        for h in range(plan.lines):
            re, im = w.value[2 * h, c], w.value[2 * h + 1, c]
            growth = change / (level + re * re + im * im + STRONG * w.noise[0, c])
            factor = 1.0 + min(h, 1) * growth
            used[2 * h, c] = w.share[h, c] * (factor * re + ahead_s * w.slope[2 * h, c])
            used[2 * h + 1, c] = w.share[h, c] * (factor * im + ahead_s * w.slope[2 * h + 1, c])


@part
def judge(
    plan: Plan,
    lines: Harmonics,
    w: Weights,
    channels: Channels,
    held: Floats,
    phase_variance: float,
    width: int,
) -> None:
    """Scale the demodulated block into errors, weigh them, and read the phase error off them."""
    for first in range(0, width, LANES):
        c = lanes(first)
        present = channels.present[c]
        scale = 2.0 / larger(present * plan.block, 1.0)
        total, lowest, count = spread(0.0), spread(0.0), 0
        for h in range(plan.lines):
            x, y = w.error[2 * h, c] * scale, w.error[2 * h + 1, c] * scale
            a, b = lines.undo[2 * h], lines.undo[2 * h + 1]
            x, y = a * x - b * y, a * y + b * x
            w.error[2 * h, c], w.error[2 * h + 1, c] = x, y
            re, im = w.value[2 * h, c], w.value[2 * h + 1, c]
            doubt = w.covariance[0, h, c] + (re * re + im * im) * ((h + 1) ** 2 * phase_variance)
            w.trust[h, c] = (x * x + y * y) * present / (w.noise[h, c] + doubt)
            total += w.trust[h, c]
            count += lines.hz[h] > 0
            if h < 2:
                lowest = total / max(count, 1)
        mean = total / max(count, 1)
        unrest = larger(mean, 0.3 * channels.unrest[c] + FLOOR)
        channels.unrest[c], channels.surprise[c] = unrest, larger(mean, lowest)
        heard = present * channels.open[c] * channels.fitted[c]
        channels.calm[c] += 0.1 * heard * (smaller(mean, 4.0) - channels.calm[c] + FLOOR)
        pull, grip = spread(0.0), spread(0.0)
        for h in range(plan.lines):
            trust = heard / larger(larger(unrest / 1.5, w.trust[h, c] / 4.0), 1.0)
            w.trust[h, c] = trust
            re, im = w.value[2 * h, c], w.value[2 * h + 1, c]
            variance = w.noise[h, c] * w.colour[h, c] + w.covariance[0, h, c]
            lever = (
                2.0
                * (h + 1)
                * lines.lever[h]
                * (1 - held[h] * (h >= LOW_LINES))
                * trust
                * w.share[h, c]
                / variance
            )
            pull += lever * (w.error[2 * h + 1, c] * re - w.error[2 * h, c] * im)
            grip += lever * (h + 1) * (re * re + im * im)
        channels.pull[c], channels.grip[c] = pull, grip


@part
def watch(
    plan: Plan, lines: Harmonics, w: Weights, channels: Channels, held: Floats, width: int
) -> None:
    """Count the blocks for which an error has kept its size and angle: the hum has changed.

    A blink, a muscle or a response is as large, but does not stay in step with the mains.
    """
    for first in range(0, width, LANES):
        c = lanes(first)
        heard = channels.present[c] > 0.5
        changed = 1.0 - channels.fitted[c]
        for h in range(plan.lines):
            if lines.hz[h] < RHYTHMS_HZ or held[h] > 0:
                continue
            steady, power, size = spread(0.0), spread(FLOOR), spread(0.0)
            for row in range(2 * h, 2 * h + 2):
                error = w.error[row, c]
                w.recent[row, c] += 0.25 * heard * (error - w.recent[row, c] + FLOOR)
                steady += w.recent[row, c] * w.recent[row, c]
                power += error * error
                size += w.value[row, c] * w.value[row, c]
            w.power[h, c] += 0.25 * heard * (power - w.power[h, c])
            # Near half the rate a line beats with its own mirror image, and looks less steady.
            mirrored = h == 0 and (plan.rate_hz - 2 * lines.hz[h]) * plan.block_s < 0.5
            usual = 3.0 * w.noise[h, c] * larger(w.colour[h, c], 1.0) + 4e-6 * size
            changed += steady > larger((0.42 if mirrored else 0.72) * w.power[h, c], usual)
        streak = channels.streak[c]
        channels.streak[c] = where(heard, (streak + 1.0) * (changed > 0.0), streak)


@part
def remove_turn(plan: Plan, lines: Harmonics, w: Weights, channels: Channels, width: int) -> None:
    """Leave the common phase error to the tracker, or the two would fight over it."""
    basis, n = lines.basis, plan.block // 2
    for h in range(plan.lines):
        # A junior also sees its senior's error, turned by the angle between the two lines.
        senior = lines.partner[h]
        sense = lines.sense[h] * lines.sense[senior]
        own = complex(basis[2 * h, n], basis[2 * h + 1, n])
        seen = own * complex(basis[2 * senior, n], -sense * basis[2 * senior + 1, n])
        seen *= (senior + 1) * (senior < h)
        for first in range(0, width, LANES):
            c = lanes(first)
            a, b = 0.0 - w.value[2 * senior + 1, c], sense * w.value[2 * senior, c]
            x = seen.real * a - seen.imag * b - (h + 1) * w.value[2 * h + 1, c]
            y = seen.real * b + seen.imag * a + (h + 1) * w.value[2 * h, c]
            w.rest[2 * h, c] = w.error[2 * h, c] - channels.turn[c] * x
            w.rest[2 * h + 1, c] = w.error[2 * h + 1, c] - channels.turn[c] * y


@part
def update(
    plan: Plan, lines: Harmonics, w: Weights, channels: Channels, held: Floats, width: int
) -> None:
    """One Kalman step for each weight, and for its noise."""
    p = w.covariance
    for first in range(0, width, LANES):
        c = lanes(first)
        heard = (channels.present[c] > 0.5) * channels.open[c] * channels.fitted[c]
        channels.age[c] += heard
        # The noise is learnt quickly at first, and when it has plainly fallen.
        pace = larger(1.0 / (channels.age[c] + 6.0), plan.block_s / NOISE_MEMORY_S)
        pace = heard * where(channels.calm[c] < 0.35, 0.15, pace)
        for h in range(plan.lines):
            if lines.hz[h] == 0:
                w.share[h, c] = w.value[2 * h, c] = w.value[2 * h + 1, c] = 0.0
                w.slope[2 * h, c] = w.slope[2 * h + 1, c] = 0.0
                continue
            re, im, noise = w.value[2 * h, c], w.value[2 * h + 1, c], w.noise[h, c]
            x, y = w.error[2 * h, c], w.error[2 * h + 1, c]
            size = re * re + im * im
            noise += pace * (smaller((x * x + y * y) * channels.present[c], 4.0 * noise) - noise)
            w.noise[h, c] = noise = larger(noise, 1e-10 * size + FLOOR)
            x, y = w.rest[2 * h, c], w.rest[2 * h + 1, c]
            trust = w.trust[h, c] * (1 - held[h])
            # Lines overlap within one block, so none may take a whole error for itself.
            most = 0.35 if 2 * (h + 1) * lines.hz[0] < plan.rate_hz or h == 0 else 0.1
            inverse = trust / (trust * p[0, h, c] + noise * w.colour[h, c])
            inverse = smaller(inverse, most / p[0, h, c])
            gain, slope_gain = p[0, h, c] * inverse, p[1, h, c] * inverse
            w.value[2 * h, c], w.value[2 * h + 1, c] = re + gain * x, im + gain * y
            kept = 1 - held[h] * (h > 0)  # A harmonic's own slope is too noisy to coast on.
            w.slope[2 * h, c] = kept * w.slope[2 * h, c] + slope_gain * x
            w.slope[2 * h + 1, c] = kept * w.slope[2 * h + 1, c] + slope_gain * y
            p[2, h, c] -= slope_gain * p[1, h, c]
            p[1, h, c] *= 1.0 - gain
            p[0, h, c] *= 1.0 - gain
            w.summed[2 * h, c] += trust * x
            w.summed[2 * h + 1, c] += trust * y
            w.counted[h, c] += trust
            # Under the cap on its gain, a fast weight is better known than its variance says.
            doubt = where(trust > 0.0, smaller(p[0, h, c], noise * w.colour[h, c]), p[0, h, c])
            share = (size / doubt - HIDDEN) / (PLAIN - HIDDEN)
            w.share[h, c] = smaller(larger(share, 0.0), 1.0) * channels.fitted[c]


@part
def tune(plan: Plan, lines: Harmonics, w: Weights, channels: Channels, width: int) -> None:
    """End an epoch. A weight whose errors repeat is too slow; if they alternate, too fast.

    At the right speed the errors are white: no line is left, and no hole is dug.
    """
    for h in range(plan.lines):
        sag = 0.98 if h > 1 else 0.996  # Without evidence a weight slows, to gather less noise.
        fastest = FASTEST if lines.hz[h] > RHYTHMS_HZ else FASTEST_IN_RHYTHMS
        for first in range(0, width, LANES):
            c = lanes(first)
            enough = w.counted[h, c] > 2.0
            scale = enough / root(larger(w.counted[h, c], 1.0) * w.noise[h, c] * w.colour[h, c])
            x, y = w.summed[2 * h, c] * scale, w.summed[2 * h + 1, c] * scale
            power = x * x + y * y
            clip = root(smaller(6.0 / power, 1.0))
            x, y = x * clip, y * clip
            a, b = w.trend[2 * h, c], w.trend[2 * h + 1, c]
            repeats = x * a + y * b
            saturated = w.covariance[0, h, c] > 2.0 * w.noise[h, c] * w.colour[h, c]
            half = smaller(larger(0.08 * repeats, -0.3), 0.6 * (1.0 - saturated))
            step = sag * (1.0 + half) / (1.0 - half)
            w.speed[h, c] = smaller(larger(w.speed[h, c] * step, SLOWEST), fastest)
            w.trend[2 * h, c] = where(enough, 0.7 * a + math.sqrt(0.51) * x + FLOOR, a)
            w.trend[2 * h + 1, c] = where(enough, 0.7 * b + math.sqrt(0.51) * y + FLOOR, b)
            pace = enough * (repeats < 4.0) * larger(8.0 / (channels.age[c] + 60.0), 0.02)
            colour = w.colour[h, c] * (1.0 + pace * (smaller(power, 4.0) - 1.0))
            w.colour[h, c] = smaller(larger(colour, 0.05), 30.0)
            w.summed[2 * h, c] = w.summed[2 * h + 1, c] = w.counted[h, c] = 0.0
