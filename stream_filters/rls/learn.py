"""Learns from one block: its errors, their noise, the common phase, and then each line.

docs/plain_canceller.py is the same in numpy, for one channel.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stream_filters.parts import apart, part
from stream_filters.rls import imm, model, waves
from stream_filters.rls import state as s
from stream_filters.rls.lanes import (
    LANES,
    Lanes,
    Rows,
    larger,
    local_rows,
    root,
    smaller,
    spread,
    total,
    where,
)
from stream_filters.rls.model import SIGNIFICANT, TINY
from stream_filters.rls.state import Lock, Signal
from stream_filters.stage import Floats

Flashes = NDArray[np.int64]
"""The frame, the kind and the previous frame of each flash that reaches into a block."""
_MODELS = len(model.LINE_BANDWIDTHS_HZ) + 1


@part
def plane(lines: Floats, tile: int, name: int) -> Rows:
    return Rows(lines, (tile * s.PLANES + name) * lines.shape[2])


@part
def gather(ring: Floats, tile: int, first: int, block: int, out: Rows) -> None:
    rows, tiles = Rows(ring, tile), ring.shape[1] // LANES
    for n in range(block):
        out[n] = rows[((first + n) & (len(ring) - 1)) * tiles]


@part
def _power(rows: Rows, count: int) -> Lanes:
    value = spread(0.0)
    for i in range(count):
        value += rows[i] * rows[i]
    return value


@part
def _follow(usual: Lanes, value: Lanes, trust: Lanes, settled: Lanes) -> Lanes:
    """A geometric mean over 16 blocks, or at first over 4, which a burst can hardly raise."""
    ratio = root(root(smaller((value + TINY) / usual, 2 * model.OUTLIER)))
    return usual * (1.0 + trust * (where(settled, root(root(ratio)), ratio) - 1.0))


@apart
def measure(signal: Signal, lock: Lock, flashes: Flashes, tile: int, first: int) -> None:
    """Give each line its ERROR in the block from `first`, and each group that error's NOISE."""
    clock, lines, responses = lock.clock[0], lock.lines, signal.responses
    block, count, length = clock.block, len(lock.orders), responses.shape[2]
    table, turns, folds, awake = lock.waves, lock.turns, Rows(lock.folds, 0), lock.awake[tile, 1]
    channel, room = Rows(lock.channels, tile * s.CHANNEL_ROWS), lock.scratch.shape[1]
    residual, hum = Rows(lock.scratch, 0), Rows(lock.scratch, room)
    average, doubt = Rows(lock.scratch, 2 * room), Rows(lock.scratch, 3 * room)
    gather(signal.history, tile, first, block, residual)
    gather(signal.hum, tile, first, block, hum)
    waves.high_pass(lock.highpass, Rows(channel, s.HIGHPASS), residual, hum, block)
    waves.synthesise(table, turns, folds, plane(lines, tile, s.WEIGHT), awake, block, hum)

    # A mask is a noise level: the average response is subtracted, and its variance added.
    for n in range(block):
        average[n] = doubt[n] = spread(0.0)
    for f in range(len(flashes)):
        since = first - flashes[f, 0]
        known = Rows(responses, 2 * ((flashes[f, 1] * responses.shape[1] + tile) * length + since))
        for n in range(max(0, -since), min(block, length - since)):
            average[n] += known[2 * n]
            doubt[n] += known[2 * n + 1]
        if flashes[f, 0] - flashes[f, 2] > 1.25 * clock.pause:
            for n in range(max(0, -since), min(block, clock.pause - since)):
                residual[n] = where(channel[s.IS_SIGNAL], math.nan, residual[n])
    present = power = loud = variance = spread(0.0)
    for n in range(block):
        x = residual[n]
        hum[n], residual[n] = x == x, where(x == x, x - hum[n] - average[n], 0.0)
        present += hum[n] * (1 / block)
        power += where(x == x, x * x, 0.0) * (1 / block)
        loud += residual[n] * residual[n] * (1 / block)
        variance += doubt[n] * (1 / block)
    settled = channel[s.AGE] > model.SETTLING_BLOCKS  # The hum must be known before a response.
    variance *= settled
    trust = present / (1.0 + variance)
    error, response = plane(lines, tile, s.ERROR), plane(lines, tile, s.RESPONSE)
    waves.demodulate(table, turns, folds, residual, block, count, error)

    # So is a burst. It shows in what is left once the loudest line has explained all that it can.
    explained = spread(0.0)
    for g in range(lock.awake[tile, 0]):
        e, h = Rows(error, 2 * lock.groups[g, 0]), lock.factors[g]
        cosine = e[0] * (1 / h[0, 0] if h[0, 0] else 0.0)
        sine = (e[1] - h[1, 0] * cosine) * (1 / h[1, 1] if h[1, 1] else 0.0)
        explained = larger(explained, 0.5 * (cosine * cosine + sine * sine))
    rest = larger(loud - explained, 0.01 * loud) / (1.0 + variance) + TINY
    level = where(channel[s.LEVEL], channel[s.LEVEL], rest)
    loudness = larger(
        larger(rest / (model.BURST * level), model.BURST_FADE * channel[s.LOUDNESS]), 1.0
    )
    channel[s.AGE] = begun = channel[s.AGE] + (present > 0.5)
    channel[s.LEVEL] = where(begun, _follow(level, rest, trust, settled), 0.0)
    channel[s.LOUDNESS], channel[s.POWER] = loudness, larger(power, 0.9 * channel[s.POWER] + TINY)

    if len(flashes):
        waves.demodulate(table, turns, folds, average, block, awake, response)
        # A response that has changed makes errors beyond its variance, and so raises it.
        excess = 0.5 * larger(loud * ((block - 2) / (block + 1)) / level - 1.0 - variance, 0.0)
        for f in range(len(flashes)):
            since = first - flashes[f, 0]
            kind = flashes[f, 1] * responses.shape[1] + tile
            known = Rows(responses, 2 * (kind * length + since))
            for n in range(max(0, -since), min(block, length - since)):
                gain = settled * hum[n] * known[2 * n + 1] / (1.0 + doubt[n])
                known[2 * n] += gain * residual[n]
                drift = (gain * gain * excess + model.RESPONSE_DRIFT) * channel[s.IS_SIGNAL]
                known[2 * n + 1] = (1.0 - gain) * known[2 * n + 1] + drift

    usual, noise = plane(lines, tile, s.USUAL_NOISE), plane(lines, tile, s.NOISE)
    last = plane(lines, tile, s.LAST_ERROR)
    for g in range(lock.awake[tile, 0]):
        i, count = 2 * lock.groups[g, 0], 2 * lock.groups[g, 1]
        r, weight = where(usual[i], usual[i], level * (2 / block)), trust
        if len(flashes):
            size = _power(Rows(response, i), count) / (count * r)
            unproved = smaller(variance / (size + TINY), 1.0)
            for j in range(i, i + count):
                error[j] += unproved * response[j]
            if g == 0:
                plain = size - model.OUTLIER * variance
                channel[s.RESPONDS] = larger(plain, 0.98 * channel[s.RESPONDS] + TINY)
            scatter = size * (model.RESPONSE_SCATTER * model.RESPONSE_SCATTER / len(flashes))
            hold = lock.in_step[g] * smaller(channel[s.RESPONDS], 1.0)
            weight = present / (1.0 + variance + scatter + hold)
        noise[i] = r * loudness / (weight + 1e-30)
        # The change from one error to the next is noise, however badly the hum is followed.
        re, im = error[i] - last[i], error[i + 1] - last[i + 1]
        last[i], last[i + 1] = error[i], error[i + 1]
        change = 0.5 * weight * (re * re + im * im)
        usual[i] = where(begun, _follow(r, change, weight, settled), 0.0)


@apart
def vote(lock: Lock, tile: int, weights: Rows, phase_variance: float) -> tuple[Lanes, Lanes]:
    """The phase error that turns the weights into their errors, as its sum and its information.

    Folded lines have no say: two of them can cancel, and would then seem to know the phase well.
    """
    lines, score, information = lock.lines, spread(0.0), spread(0.0)
    error, noise = plane(lines, tile, s.ERROR), plane(lines, tile, s.NOISE)
    variance = plane(lines, tile, s.VARIANCE)
    for g in range(lock.awake[tile, 0]):
        if g == 0 or lock.groups[g, 2] == 1:
            i, order = 2 * lock.groups[g, 0], lock.orders[lock.groups[g, 0]]
            power = _power(Rows(weights, i), 2)
            proved = larger(power - SIGNIFICANT * variance[i], 0.0) * (order * order)
            # Beside its mirror image, a line's size and phase are hard to tell apart in one block.
            h = lock.factors[g]
            h00, h10, h11 = h[0, 0], h[1, 0], h[1, 1]
            spread_by = 1 / (h00 * h00 * h11 * h11 + TINY)
            c0, c1, c2 = h00 * h00, h00 * h10, h10 * h10 + h11 * h11
            re = (c2 * error[i] - c1 * error[i + 1]) * spread_by
            im = (c0 * error[i + 1] - c1 * error[i]) * spread_by
            expected = (2.0 * spread_by) * noise[i] + variance[i]
            surprise = (re * re + im * im) / (expected + proved * phase_variance)
            precision = 2.0 * proved / (expected * larger(surprise * (1 / model.OUTLIER), 1.0))
            turn = im * weights[i] - re * weights[i + 1]
            score += precision * turn / (order * power + TINY)
            information += precision
    return score, information


@apart
def update_phase(lock: Lock, score: float, information: float, is_reference: bool) -> None:
    """Half the models take the reference too, and only the signal says which half is better."""
    count, step = len(lock.phase_models), imm.size(1, 1)
    if information > 1e-3:
        y, ph = Rows(lock.scratch, 0), Rows(lock.scratch, 1)
        y[0] = spread(score / information)
        first = count // 2 if is_reference else 0
        before = after = spread(0.0)
        for m in range(first, count):
            one = Rows(lock.phase_bank, (1 + m) * step)
            before += one[0]
            one[0] *= imm.update(one, 1, 1, _ONE, y, spread(1 / information), ph)
            after += one[0]
        for m in range(first, count):
            Rows(lock.phase_bank, (1 + m) * step)[0] *= before / after


_ONE = np.ones((1, 1))


@apart
def advance_phase(lock: Lock) -> None:
    """Move the carrier to the mixture's mean, and on by a block. The models keep the difference."""
    clock, models, step = lock.clock[0], lock.phase_models, imm.size(1, 1)
    mixture, share = Rows(lock.phase_bank, 0), Rows(lock.scratch, 0)
    share[0] = spread(1.0)
    for m in range(len(models)):
        one = Rows(mixture, (1 + m) * step)
        imm.mix(one, len(models), 1, 1, mixture, clock.switch)
        one[1] -= mixture[1]
        one[2] -= mixture[2]
        imm.predict(one, 1, 1, 1.0, spread(models[m, 0]), spread(models[m, 1]), share)
    clock.step += lock.phase_bank[2, 0]
    clock.phase = (clock.phase + lock.phase_bank[1, 0] + clock.step) % (2 * math.pi)


@part
def _seen(p: Rows, h: Floats, d: int, k: int, down: int, across: int) -> Lanes:
    """A part of the covariance as a block sees it, along the group's first line."""
    value = spread(0.0)
    for i in range(d):
        for j in range(d):
            both = h[i, 0] * h[j, 0] + (h[i, 1] * h[j, 1] if d > 1 else 0.0)
            value += (k * both) * p[imm.at(down + i, across + j)]
    return value


@part
def update_group(lock: Lock, tile: int, g: int, bank: Rows, d: int, k: int) -> None:
    """One step of a group's bank, after the phase has had its share of the error."""
    lines, models, h, i = lock.lines, lock.line_models, lock.factors[g], 2 * lock.groups[g, 0]
    weight, error = Rows(plane(lines, tile, s.WEIGHT), i), Rows(plane(lines, tile, s.ERROR), i)
    step, rows = imm.size(d, k), d * k
    scratch, room = (local_rows(), 8) if k == 2 else (Rows(lock.scratch, 0), lock.scratch.shape[1])
    y, ph, share = Rows(scratch, 0), Rows(scratch, room), Rows(scratch, 2 * room)
    mixture = Rows(scratch, 3 * room)
    channel = Rows(lock.channels, tile * s.CHANNEL_ROWS)
    usual, noise = plane(lines, tile, s.USUAL_NOISE)[i], plane(lines, tile, s.NOISE)[i]

    for j in range(0, rows, 2):
        order, re, im = lock.orders[(i + j) >> 1], weight[j], weight[j + 1]
        turn = order * lock.phase_bank[1, 0]
        weight[j], weight[j + 1] = re + turn * im, im - turn * re
    for a in range(rows):  # Whitened, the errors of overlapping waves become independent.
        value = error[a]
        for b in range(a if d > 1 else 0):
            value -= h[a, b] * y[b]
        y[a] = value if d == 1 else value * (1 / h[a, a] if h[a, a] else 0.0)
    for a in range(rows):
        for b in range(a, d if d > 1 else a + 1):
            y[a] += weight[b] * (h[b, a] if d > 1 else 1.0)
    # The harmonics swell with a fundamental that is much stronger, as they do when a lead moves.
    floor = _power(weight, rows) + model.JUMP_FLOOR * usual + TINY
    swell = smaller(root((channel[s.SIZE] + floor) / (channel[s.LAST_SIZE] + floor)), 2.0)
    for m in range(_MODELS):
        one = Rows(bank, m * step)
        for j in range(rows if g else 0):
            one[1 + j] *= swell
        one[0] *= imm.update(one, d, k, h if d > 1 else _ONE, y, noise, ph)
    imm.combine(bank, _MODELS, d, k, mixture)

    p, power = Rows(mixture, 1 + 2 * rows), _power(Rows(mixture, 1), rows)
    if g == 0:
        channel[s.LAST_SIZE], channel[s.SIZE] = channel[s.SIZE], _power(Rows(mixture, 1), 2)
    plane(lines, tile, s.VARIANCE)[i] = _seen(p, h, d, k, 0, 0)
    plane(lines, tile, s.COVARIANCE)[i] = _seen(p, h, d, k, d, 0)
    plane(lines, tile, s.SLOPE_VARIANCE)[i] = _seen(p, h, d, k, d, d)
    for j in range(rows):
        slope = plane(lines, tile, s.SLOPE)[i + j] = mixture[1 + rows + j]
        weight[j] = mixture[1 + j] + slope
    share[0] = spread(1.0)
    for j in range(0, d - 1, 2):  # Hum moves in proportion to its size.
        own = _power(Rows(mixture, 1 + j), 2) + usual + TINY
        most = math.pow(
            lock.orders[i >> 1] / lock.orders[(i + j) >> 1], 0.0 if g else model.FOLDED_POWER
        )
        share[j] = share[j + 1] = smaller(root(own / (power + usual + TINY)), most)
    power = smaller(power, 2.0 * channel[s.POWER])  # Lines that cancel are no louder for it.
    jump = (0.5 * model.JUMP_SHARE * power + model.JUMP_FLOOR * usual) * (noise < 1e25 * usual)
    scale = (power + model.JUMP_FLOOR * usual) * (1 / model.STRONG)
    for m in range(_MODELS):
        one = Rows(bank, m * step)
        imm.mix(one, _MODELS, d, k, mixture, lock.clock[0].switch)
        q_slope = smaller(scale * models[m, 1], model.FASTEST * usual)
        imm.predict(one, d, k, models[m, 0], jump * models[m, 2], q_slope, share)


@apart
def wake(lock: Lock, tile: int) -> None:
    """Follow the groups up to the highest that has lately shown hum, on any of the tile's channels.

    A sleeping line's mean error is set against its own mean power, so that a burst cannot wake it.
    """
    lines, groups, wanted = lock.lines, lock.groups, lock.wanted
    weight, variance = plane(lines, tile, s.WEIGHT), plane(lines, tile, s.VARIANCE)
    error, mean = plane(lines, tile, s.ERROR), plane(lines, tile, s.MEAN_ERROR)
    power, share = plane(lines, tile, s.ERROR_POWER), 1 / model.COHERENCE_BLOCKS
    before, after = lock.awake[tile, 0], lock.clock[0].wakeful
    for g in range(after, len(groups)):
        i, count = 2 * groups[g, 0], 2 * groups[g, 1]
        if g < before:
            shows = _power(Rows(weight, i), count) > 2 * SIGNIFICANT * variance[i]
        else:
            for j in range(i, i + count):
                mean[j] += share * (error[j] - mean[j])
            power[i] += share * (_power(Rows(error, i), count) + TINY - power[i])
            shows = _power(Rows(mean, i), count) > (model.COHERENT * share / 2) * power[i]
        wanted[tile, g] = model.DROWSY_BLOCKS if total(shows) else wanted[tile, g] - 1
        after = g + 1 if wanted[tile, g] > 0 else after
    lock.awake[tile, 0] = after
    lock.awake[tile, 1] = groups[after - 1, 0] + groups[after - 1, 1]
    for j in range(2 * lock.awake[tile, 1], 2 * len(lock.orders) if after < before else 0):
        weight[j] = mean[j] = power[j] = plane(lines, tile, s.SLOPE)[j] = spread(0.0)
        variance[j] = plane(lines, tile, s.SLOPE_VARIANCE)[j] = spread(model.UNKNOWN)


@apart
def prepare(lock: Lock, flashes: Flashes, first: int) -> None:
    """What all tiles need to know of the block from `first`."""
    clock, groups = lock.clock[0], lock.groups
    waves.set_turns(lock.turns, lock.orders, clock.phase)
    # What little a wave adds to its own group may lie in another's, which would take it as well.
    least = model.OVERLAP * model.OVERLAP if len(groups) > 1 else 1e-6
    for g in range(len(groups)):
        if groups[g, 2] > 1:
            waves.factorise(
                lock.waves,
                lock.turns,
                clock.block,
                groups[g, 0],
                groups[g, 2],
                lock.factors[g],
                least,
            )
        # A harmonic that a flicker always meets at one phase is held, so that the response takes
        # what they share. The fundamental's phase and swell carry it meanwhile.
        angle, re, im = lock.orders[groups[g, 0]] * clock.step / clock.block, 0.0, 0.0
        for f in range(len(flashes) if g and len(flashes) > 2 else 0):
            turn = angle * (first - flashes[f, 0])
            re, im = re + math.cos(turn), im + math.sin(turn)
        in_step = re * re + im * im - len(flashes) * len(flashes) / 2
        lock.in_step[g] = model.HOLD * max(in_step, 0.0)


@apart
def learn_phase(lock: Lock) -> None:
    """The tiles' votes are added in their order, whichever threads have made them."""
    score = information = own_score = own_information = spread(0.0)
    for tile in range(lock.clock[0].tiles):
        channel = Rows(lock.channels, tile * s.CHANNEL_ROWS)
        a, b, is_signal = channel[s.SCORE], channel[s.INFORMATION], channel[s.IS_SIGNAL]
        score, information = score + a * (1.0 - is_signal), information + b * (1.0 - is_signal)
        own_score, own_information = own_score + a * is_signal, own_information + b * is_signal
    for voters in range(2):  # First the reference, and then the signal.
        update_phase(lock, total(score), total(information), voters == 0)
        score, information = own_score, own_information
    bank = Rows(lock.phase_bank, imm.size(1, 1))
    imm.combine(bank, len(lock.phase_models), 1, 1, Rows(lock.phase_bank, 0))


@apart
def learn_lines(lock: Lock, tile: int) -> None:
    bank = Rows(lock.banks, tile * lock.banks.shape[1])
    for g in range(lock.awake[tile, 0]):
        d = lock.groups[g, 2]
        if d == 1:
            update_group(lock, tile, g, bank, 1, 2)
        else:
            update_group(lock, tile, g, bank, d, 1)
        bank = Rows(bank, _MODELS * imm.size(d, 2 if d == 1 else 1))
    wake(lock, tile)
