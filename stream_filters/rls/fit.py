"""Start-up and recovery: sets weights at once, by least squares on the last few blocks.

The recursive gains are made for slow change. At the first lock, after a gap of unknown
length, and when the hum jumps, all lines are fitted together instead.
"""

import math

import numpy as np

from stream_filters.rls.loop import State
from stream_filters.rls.mask import MASKED, MODELLED
from stream_filters.rls.plan import FIT_BLOCKS
from stream_filters.rls.regression import Complexes, Indices, Regression
from stream_filters.rls.weights import FIRST_SPEED, FLOOR, HIDDEN, PLAIN
from stream_filters.stage import Floats

KNOT_S = 0.04
"""Offset and drift are fitted too, as straight pieces of about this length."""
BATCH = 64
"""So many channels are fitted at once, which bounds the memory taken."""


def fit(state: State, columns: Indices, count: int) -> float:
    """Fit `columns` to the last `count` unmasked blocks. Returns their mean age in seconds."""
    state.channels.streak[columns] = 0
    frames = _clear_frames(state, count)
    slots = frames % state.plan.history
    alike: dict[bytes, list[int]] = {}
    for column, good in zip(columns, np.isfinite(state.history[slots]).T[columns], strict=True):
        alike.setdefault(good.tobytes(), []).append(column)
    for key, group in alike.items():
        good = np.frombuffer(key, bool)
        if good.sum() < 3 * state.plan.block:
            continue
        waves = _waves(state, frames[good])
        regression = _regression(state, waves, frames[good])
        for first in range(0, len(group), BATCH):
            _fit_alike(
                state, np.array(group[first : first + BATCH]), frames[good], waves, regression
            )
    return -float(_seconds(state, frames).mean()) if len(frames) else 0.0


def frequency_error_hz(state: State, column: int, order: int, count: int) -> float:
    """How fast one line of one column turns against the tracker, per order.

    Unlike a spectrum's peak, this is not drawn aside by the lines beside it.
    """
    frames = _clear_frames(state, count)
    samples = state.history[frames % state.plan.history, column]
    frames, samples = frames[np.isfinite(samples)], samples[np.isfinite(samples), None]
    if len(frames) < 8 * state.plan.block:
        return 0.0
    waves, seconds = _waves(state, frames), _seconds(state, frames)
    ramp = waves[order - 1] * (seconds - seconds.mean())
    regression = _regression(state, np.vstack([waves, ramp]), frames)
    levelled = regression.level(samples)
    apart, crowded = _sort_lines(state, len(frames))
    lines = sorted({*apart, order - 1, len(waves)})
    lines = regression.choose(lines, [h for h in crowded if h not in lines], levelled)
    values = regression.solve(lines, levelled)[0][:, 0]
    rad_s = (values[-1] * values[order - 1].conj()).imag / (abs(values[order - 1]) ** 2 + FLOOR)
    return float(np.clip(rad_s / (2 * math.pi * order), -0.3, 0.3))


def _clear_frames(state: State, count: int) -> Indices:
    plan, clock = state.plan, state.clock[0]
    newest = clock.learnt // plan.block
    blocks = np.arange(max(newest - FIT_BLOCKS, -(-clock.resume // plan.block)), newest)
    blocks = blocks[state.mask.blocks[blocks % len(state.mask.blocks)] != MASKED][-count:]
    frames: Indices = blocks[:, None] * plan.block + np.arange(plan.block)
    return frames.ravel()


def _seconds(state: State, frames: Indices) -> Floats:
    """Times from the middle of the block last learnt, to which the tracker's phase belongs."""
    seconds: Floats = frames - state.clock[0].learnt + (state.plan.block + 1) / 2
    return seconds / state.plan.rate_hz


def _waves(state: State, frames: Indices) -> Complexes:
    now = state.tracker.now[0]
    turn = np.exp(1j * (now.rad + now.rad_s * _seconds(state, frames)))
    return np.cumprod(np.broadcast_to(turn, (state.plan.lines, len(turn))), axis=0)


def _regression(state: State, waves: Complexes, frames: Indices) -> Regression:
    # Lines that all but coincide would otherwise explain noise by huge values that cancel.
    ridge = np.full(len(waves), 1e-6)
    ridge[np.flatnonzero(state.harmonics.lever == 0)] = 2e-3
    return Regression(waves, frames, KNOT_S * max(state.plan.rate_hz, 250), ridge)


def _sort_lines(state: State, frames: int) -> tuple[list[int], list[int]]:
    """The lines that so few frames tell apart with ease, and those too near a lower order."""
    hz, apart = state.harmonics.hz.tolist(), [0]
    crowded: list[int] = []
    resolution_hz = 0.8 * state.plan.rate_hz / frames
    for h in range(1, len(hz)):
        if hz[h] > 0.5 / KNOT_S + resolution_hz:
            near = any(abs(hz[h] - hz[lower]) < resolution_hz for lower in apart)
            (crowded if near else apart).append(h)
    return apart, crowded


def _fit_alike(
    state: State, columns: Indices, frames: Indices, waves: Complexes, regression: Regression
) -> None:
    """Fit columns that have the same frames."""
    plan, w = state.plan, state.weights
    levelled = regression.level(state.history[np.ix_(frames % plan.history, columns)])
    apart, crowded = _sort_lines(state, len(frames))
    modelled = state.mask.blocks[frames // plan.block % len(state.mask.blocks)] == MODELLED
    if modelled.any():  # The template's part in each line is response, not hum.
        model = state.mask.modelled[np.ix_(frames % len(state.mask.modelled), columns)]
        response = regression.solve(apart, regression.level(model * modelled[:, None]))[0]
        levelled -= regression.hum(
            response * state.harmonics.undo.view(complex)[: plan.lines, None]
        )

    # Mostly the hum keeps its waveform, and then even its faint lines need not be learnt anew.
    old = (w.value[0::2] + 1j * w.value[1::2])[: plan.lines, columns]
    guess = old.copy()
    known = np.abs(old[0]) ** 2 > 25 * w.noise[0, columns]
    if known.any():
        factor = regression.solve(apart, levelled[:, known])[0][0] / old[0, known]
        guess[:, known] = regression.scale_and_turn(old[:, known], factor, levelled[:, known])
    levelled -= regression.hum(guess)
    lines = regression.choose(apart, crowded, levelled)
    change, variance = regression.solve(lines, levelled)

    starts = np.flatnonzero(np.diff(frames // plan.block)) + 1
    rests = np.split(levelled - regression.hum(change), starts)
    pieces = zip(np.split(waves.conj(), starts, axis=1), rests, strict=True)
    powers = np.abs([wave @ rest * (2 / plan.block) for wave, rest in pieces]) ** 2
    powers *= len(frames) / regression.freedom(lines)  # The fit has taken some noise with it.
    _merge(state, columns, old, guess, change, powers, variance[:, None] * plan.block / 4)


def _merge(
    state: State,
    columns: Indices,
    old: Complexes,
    guess: Complexes,
    change: Complexes,
    powers: Floats,
    dilution: Floats,
) -> None:
    """Take a change as far as it stands out of the fit's own error, so a false alarm is harmless.

    `change` is from the `guess`, `powers` are those of each block's remaining error, and
    `dilution` is the fit's variance over a block's.
    """
    plan, w, channels = state.plan, state.weights, state.channels
    new = channels.age[columns] == 0
    floor = FLOOR + 1e-10 * np.abs(guess + change) ** 2
    usual = np.where(new, np.median(powers, axis=0) / math.log(2) + floor, w.noise[:, columns])
    variance = np.maximum(powers.mean(axis=0), usual * w.colour[:, columns]) * dilution
    prior = w.covariance[0][:, columns] + np.minimum(np.abs(guess - old), np.abs(guess) / 6) ** 2
    # A guess that the fit cannot tell from the old values may be an artefact's doing.
    jumped = (np.abs(guess - old) ** 2 > 9 * variance).any(axis=0)
    change, guess = np.where(jumped, change, change + guess - old), np.where(jumped, guess, old)
    power = np.abs(change) ** 2
    plain = power > 9 * variance
    prior = np.where(new, usual, prior) + 1e3 * power * plain
    gain = prior / (prior + variance)
    value = guess + gain * change
    size, doubt = np.abs(value) ** 2, np.maximum(prior * (1 - gain), floor)

    rows, orders = 2 * plan.lines, np.arange(1, plan.lines + 1)[:, None]
    w.value[0:rows:2, columns], w.value[1:rows:2, columns] = value.real, value.imag
    changed = new | jumped | plain.any(axis=0)
    moved = columns[changed]
    w.slope[:, moved] = w.trend[:, moved] = w.summed[:, moved] = w.counted[:, moved] = 0
    w.recent[:, columns] = w.power[:, columns] = 0
    w.noise[:, columns] = usual
    w.speed[:, columns[new]] = FIRST_SPEED
    w.covariance[0][:, columns] = doubt
    w.covariance[1][:, moved] = 0
    w.covariance[2][:, moved] += (np.where(orders > 1, 2e-7, 4e-6) * size)[:, changed]
    w.share[:, columns] = np.clip((size / doubt - HIDDEN) / (PLAIN - HIDDEN), 0, 1)
    channels.fitted[columns] = channels.calm[columns] = channels.unrest[columns] = 1
    channels.age[columns] += 1
    channels.level[columns] = 0
    _settle_high_pass(state, columns, value)


def _settle_high_pass(state: State, columns: Indices, value: Complexes) -> None:
    """Rest the high-pass on the new residual, so that the old one does not ring on."""
    plan = state.plan
    frames = state.clock[0].learnt - np.arange(plan.block, 0, -1)
    hum = (_waves(state, frames).T @ value).real
    rest = state.history[np.ix_(frames % plan.history, columns)] - hum
    good = np.isfinite(rest)
    level = np.where(good, rest, 0).sum(axis=0) / np.maximum(good.sum(axis=0), 1)
    b0 = state.harmonics.highpass[0]
    state.harmonics.memory[:, columns] = np.outer([-b0, b0, 1], level)
