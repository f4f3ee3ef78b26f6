"""Follows the mains phase with a bank of Kalman filters, and trusts those that predict best.

Each filter has three states: the phase, its rate, and how far the reference's phase has
slipped from the hum's. The filters differ in how fast they let each of these wander. They
are scored on what the output needs: the hum's phase in the signal, one learning delay
ahead. So the speed tunes itself, and a reference counts only as far as it helps.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from stream_filters.rls.lanes import LANES, lanes, larger, smaller, where
from stream_filters.rls.plan import Plan, Record, part, record, table
from stream_filters.stage import Floats

RATE_WANDER = 4e-6 * 7.0 ** np.arange(8)  # (rad/s)² per second
JITTER_S = (0.06, 0.25)  # the phase's own wander is the rate's times the square of this
SLIP_WANDER = (1e-8, 3e-6, 1.0)  # rad² per second: a true, a shaky and a useless reference
MEMORY_S = 12.0
TEMPERATURE = 6.0
"""Costs this far apart make a factor e in trust. Successive errors are far from independent."""
LOST_RAD = 0.7
RANGE = 0.015


class Tracker(NamedTuple):
    """`now` is the bank's weighted mean, at the middle of the block being learnt."""

    now: Record
    wander: Floats  # (3, filters): process noise of phase, rate and slip, per block
    state: Floats  # (3, filters)
    covariance: Floats  # (3, 3, filters)
    forecasts: Floats  # (blocks, filters): a ring of the phases that each has predicted
    readings: Floats  # (blocks, 2): a ring of the phases that the scout has read, with precision
    cost: Floats
    trust: Floats  # each filter's part in the mean
    gain: Floats  # (3, filters): scratch


def make_tracker(plan: Plan) -> Tracker:
    kinds = itertools.product(SLIP_WANDER, JITTER_S, RATE_WANDER)
    columns = [(rate * jitter_s**2, rate, slip) for slip, jitter_s, rate in kinds]
    count = len(columns)
    wander = table(3, count)
    wander[:] = np.transpose(columns) * plan.block_s
    now = record(
        rad=0.0,
        rad_s=0.0,  # 0 until the mains is found
        nominal_rad_s=0.0,
        variance=0.0,
        ahead_rad=0.0,  # the forecast for the block going out
        slip_rad=0.0,
        last_error_rad=0.0,
        scatter=1.0,  # the measurements' real variance, over what the channels claim
        miss=0.0,  # the mean square error of the best forecast
        slot=0,
        unscored=0,
    )
    slots = plan.delay // plan.block + 1
    return Tracker(
        now,
        wander,
        table(3, count),
        table(3, 3, count),
        table(slots, count),
        table(slots, 2),
        table(count),
        table(count),
        table(3, count),
    )


def restart(tracker: Tracker, hz: float, nominal_hz: float) -> None:
    """Start from a frequency that the search has found."""
    now = tracker.now[0]
    now.rad, now.rad_s, now.nominal_rad_s = 0.0, 2 * math.pi * hz, 2 * math.pi * nominal_hz
    now.scatter, now.miss = 1.0, 0.0
    tracker.cost[:] = 0
    tracker.trust[:] = 1 / len(tracker.trust)
    tracker.covariance[:] = 0


def regroup(tracker: Tracker, doubt_hz: float, age_s: float) -> None:
    """Put all filters on the mean, by which the weights were fitted `age_s` ago."""
    now = tracker.now[0]
    tracker.state[:] = [[now.rad], [now.rad_s], [0.0]]
    lever = 2 * math.pi * doubt_hz * np.array([age_s, 1.0, 0.0])
    tracker.covariance[:] += np.outer(lever, lever)[:, :, None]
    now.variance += lever[0] ** 2
    tracker.readings[:] = 0
    now.unscored = len(tracker.forecasts) + 1


@part
def advance(plan: Plan, tracker: Tracker) -> None:
    """Move on by one block. Whole turns are dropped, so the phase keeps its precision."""
    now, x, p, dt = tracker.now[0], tracker.state, tracker.covariance, plan.block_s
    turns = 2 * math.pi * math.floor((now.rad + now.rad_s * dt) / (2 * math.pi))
    now.rad += now.rad_s * dt - turns
    now.ahead_rad -= turns
    for slot in range(len(tracker.readings)):
        tracker.readings[slot, 0] -= turns
    now.slot = (now.slot + 1) % len(tracker.forecasts)
    for first in range(0, len(tracker.cost), LANES):
        f = lanes(first)
        x[0, f] += x[1, f] * dt - turns
        x[2, f] -= now.slip_rad  # The reference's weights have taken this over.
        for slot in range(len(tracker.forecasts)):
            tracker.forecasts[slot, f] -= turns
        for i in range(3):
            p[0, i, f] += dt * p[1, i, f]
        for i in range(3):
            p[i, 0, f] += dt * p[i, 1, f]
        # With nothing to measure, the covariance stops growing at about a radian.
        keep = smaller(1.0 / larger(p[0, 0, f], p[2, 2, f]), 1.0)
        for i in range(3):
            for j in range(3):
                p[i, j, f] *= keep
            p[i, i, f] += tracker.wander[i, f]


@part
def measure(tracker: Tracker, error_rad: float, variance: float, slips: float) -> None:
    """Take a phase, as its distance from the mean. `slips` is 1 for the reference's, else 0."""
    x, p, row = tracker.state, tracker.covariance, tracker.gain
    rad = tracker.now[0].rad + error_rad
    for first in range(0, len(tracker.cost), LANES):
        f = lanes(first)
        for i in range(3):
            row[i, f] = p[i, 0, f] + slips * p[i, 2, f]
        inverse = 1.0 / (row[0, f] + slips * row[2, f] + variance)
        surprise = rad - x[0, f] - slips * x[2, f]
        for i in range(3):
            x[i, f] += row[i, f] * inverse * surprise
            for j in range(3):
                p[i, j, f] -= row[i, f] * row[j, f] * inverse


@part
def score(plan: Plan, tracker: Tracker, error_rad: float, variance: float) -> float:
    """Charge each filter for its forecast of this block. Returns the true `variance`."""
    now = tracker.now[0]
    # Channels share noise, so together they know less than each one's noise suggests.
    seen = (error_rad - now.last_error_rad) ** 2 / (2 * variance * now.scatter)
    now.scatter = max(now.scatter * (1 + plan.block_s * (min(seen, 6.0) - 1)), 0.5)
    now.last_error_rad = error_rad
    variance *= float(now.scatter)
    if now.unscored > 0:
        return variance
    rad, forecasts, best = now.rad + error_rad, tracker.forecasts, 0
    for i in range(len(tracker.cost)):
        if tracker.cost[i] < tracker.cost[best]:
            best = i
    miss, usual = (rad - forecasts[now.slot, best]) ** 2, variance + now.miss
    now.miss = max(now.miss + plan.block_s * (min(miss, 9 * usual) - usual), 0.0)
    scale = 1 / max(usual, miss / 9)  # One wild block must not decide the ranking.
    for first in range(0, len(tracker.cost), LANES):
        f = lanes(first)
        error = rad - forecasts[now.slot, f]
        charge = smaller(error * error * scale, 100.0)
        tracker.cost[f] = tracker.cost[f] * (1 - plan.block_s / MEMORY_S) + charge
    return variance


@part
def blend(tracker: Tracker) -> None:
    """Form the bank's mean, and bring back the filters that have lost the hum."""
    now, x, p = tracker.now[0], tracker.state, tracker.covariance
    least = math.inf
    for cost in tracker.cost:
        least = min(least, cost)
    total = rad = rad_s = slip_rad = variance = 0.0
    for i in range(len(tracker.cost)):
        behind = (tracker.cost[i] - least) / TEMPERATURE
        tracker.trust[i] = trust = math.exp(-behind) if behind < 12 else 0.0
        if trust:
            total += trust
            rad += trust * x[0, i]
            rad_s += trust * x[1, i]
            slip_rad += trust * x[2, i]
            variance += trust * p[0, 0, i]
    now.rad, now.rad_s = rad / total, rad_s / total
    now.slip_rad, now.variance = slip_rad / total, variance / total
    now.unscored = max(now.unscored - 1, 0)
    low, high = (1 - RANGE) * now.nominal_rad_s, (1 + RANGE) * now.nominal_rad_s
    for first in range(0, len(tracker.cost), LANES):
        f = lanes(first)
        tracker.trust[f] /= total
        lost = (x[0, f] - now.rad) * (x[0, f] - now.rad) > LOST_RAD**2
        x[0, f] = where(lost, now.rad, x[0, f])
        x[1, f] = smaller(larger(where(lost, now.rad_s, x[1, f]), low), high)


@part
def forecast(plan: Plan, tracker: Tracker, pull: float, grip: float) -> None:
    """Predict the phase of the block now going out, given the scout's reading of the last one.

    A copy of each filter runs through all the readings that lie within the delay.
    """
    now, readings, dt = tracker.now[0], tracker.readings, plan.block_s
    count = len(tracker.forecasts)
    newest = (now.slot + count - 1) % count
    readings[newest, 0] = now.ahead_rad + pull / max(grip, 1e-2)
    readings[newest, 1] = grip / now.scatter if grip > 1e-2 else 0.0
    for first in range(0, len(tracker.cost), LANES):
        f = lanes(first)
        rad, rad_s, p = tracker.state[0, f], tracker.state[1, f], tracker.covariance
        p00, p01, p11 = p[0, 0, f], p[0, 1, f], p[1, 1, f]
        slot = now.slot
        for _ in range(count - 1):
            slot = slot + 1 if slot + 1 < count else 0
            rad += dt * rad_s
            p00 += dt * (2.0 * p01 + dt * p11) + tracker.wander[0, f]
            p01, p11 = p01 + dt * p11, p11 + tracker.wander[1, f]
            inverse = readings[slot, 1] / (1.0 + readings[slot, 1] * p00)
            step, keep = inverse * (readings[slot, 0] - rad), 1.0 - inverse * p00
            rad, rad_s = rad + p00 * step, rad_s + p01 * step
            p00, p01, p11 = p00 * keep, p01 * keep, p11 - inverse * p01 * p01
        tracker.forecasts[now.slot, f] = rad + dt * rad_s
    now.ahead_rad = 0.0
    for i in range(len(tracker.cost)):
        now.ahead_rad += tracker.trust[i] * tracker.forecasts[now.slot, i]
