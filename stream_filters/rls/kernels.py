"""The kernels. Per sample, they only store the input and subtract a forecast.

At the start of each block, `run` learns from the block that is one delay old, and forecasts the
new block's hum. Blocks lie at fixed frames, so chunking cannot change the result. That work
comes in stages, of which the odd ones do each tile by itself, and so can be spread over threads.
"""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path

from stream_filters.jit import kernel
from stream_filters.parts import BARE, apart, part
from stream_filters.rls import learn, model, waves
from stream_filters.rls import state as s
from stream_filters.rls.lanes import LANES, Rows, larger, spread, total, where
from stream_filters.rls.learn import Flashes, gather, plane
from stream_filters.rls.state import Lock, Signal
from stream_filters.stage import LARGEST_UV, Floats

STAGES = 6


@part
def _subtract(
    history: Floats, hum: Floats, stuck: Floats, frame: int, samples: Floats, out: Floats
) -> None:
    for n in range(len(samples)):
        kept, forecast = (
            history[(frame + n) & (len(history) - 1)],
            hum[(frame + n) & (len(hum) - 1)],
        )
        row, cleaned = samples[n], out[n]
        for c in range(len(row)):
            x = row[c] if abs(row[c]) < LARGEST_UV else math.nan
            kept[c], cleaned[c] = (math.nan, x) if x == stuck[c] else (x, x - forecast[c])


@apart
def _find_stuck(signal: Signal, tile: int, first: int, block: int) -> None:
    """A channel that keeps one value for a whole block has no hum, and must teach nothing."""
    rows, stuck = Rows(signal.history, tile), Rows(signal.stuck, tile)
    tiles, last = signal.history.shape[1] // LANES, len(signal.history) - 1
    value = rows[((first + block - 1) & last) * tiles]
    same = spread(1.0)
    for n in range(first, first + block):
        same *= rows[(n & last) * tiles] == value
        if not total(same):
            break
    for n in range(first, first + block if total(same) else first):
        rows[(n & last) * tiles] = where(same, math.nan, rows[(n & last) * tiles])
    stuck[0] = where(same, value, where(value == value, math.nan, stuck[0]))


@apart
def _newest_phase(signal: Signal, lock: Lock, first: int) -> tuple[float, float]:
    """The phase error in the block just sent out, on the channels that have shown no response.

    Its markers may not have come yet, so it corrects the forecast and teaches nothing.
    """
    clock, lines = lock.clock[0], lock.lines
    block, rows = clock.block, 2 * lock.awake[0, 1]
    waves.set_turns(lock.turns, lock.orders, clock.output_phase)
    if lock.groups[0, 2] > 1:
        waves.factorise(lock.waves, lock.turns, block, 0, 2, lock.factors[0], 1e-6)
    left, hum = Rows(lock.scratch, 0), Rows(lock.scratch, lock.scratch.shape[1])
    channel, noise = Rows(lock.channels, 0), plane(lines, 0, s.NOISE)
    gather(signal.history, 0, first, block, left)
    gather(signal.hum, 0, first, block, hum)
    for n in range(block):
        left[n], hum[n] = left[n] - hum[n], spread(0.0)
    waves.high_pass(lock.highpass, Rows(channel, s.NEWEST_HIGHPASS), left, hum, block)
    quiet = channel[s.IS_SIGNAL] / (1.0 + channel[s.RESPONDS] * channel[s.RESPONDS])
    for n in range(block):
        quiet, left[n] = quiet * (left[n] == left[n]), where(left[n] == left[n], left[n], 0.0)
    waves.demodulate(
        lock.waves,
        lock.turns,
        Rows(lock.folds, 0),
        left,
        block,
        rows >> 1,
        plane(lines, 0, s.ERROR),
    )
    for i in range(rows):
        noise[i] = plane(lines, 0, s.USUAL_NOISE)[i] * channel[s.LOUDNESS] + model.TINY
    score, information = learn.vote(lock, 0, plane(lines, 0, s.FORECAST), lock.phase_bank[3, 0])
    return total(score * quiet), total(information * quiet)


@apart
def _forecast_phase(signal: Signal, lock: Lock, first: int) -> None:
    clock = lock.clock[0]
    block, ahead = clock.block, clock.delay / clock.block
    phase = clock.phase + ahead * clock.step
    if ahead > 1:
        score, information = _newest_phase(signal, lock, first - block)
        variance = lock.phase_bank[3, 0] + ahead * ahead * lock.phase_bank[5, 0]
        off = (clock.output_phase + clock.step - phase + math.pi) % (2 * math.pi) - math.pi
        phase += (1 - 1 / ahead) * off * (abs(off) < 0.1)  # The last correction fades.
        phase += variance * score / (1 + variance * information)
    clock.output_phase = phase
    waves.set_turns(lock.turns, lock.orders, phase)
    waves.undo_high_pass(lock.turns, len(lock.orders), lock.waves, lock.highpass)


@apart
def _forecast(signal: Signal, lock: Lock, tile: int, first: int) -> None:
    clock, lines, groups = lock.clock[0], lock.lines, lock.groups
    block, ahead = clock.block, clock.delay / clock.block
    samples, tiles = Rows(lock.scratch, 0), signal.hum.shape[1] // LANES
    weight, slope = plane(lines, tile, s.WEIGHT), plane(lines, tile, s.SLOPE)
    forecast, rows = plane(lines, tile, s.FORECAST), 0
    for g in range(lock.awake[tile, 0]):
        i, end = 2 * groups[g, 0], 2 * (groups[g, 0] + groups[g, 1])
        power = spread(model.TINY)
        for j in range(i, end):
            power += weight[j] * weight[j]
        doubt = model.SIGNIFICANT * plane(lines, tile, s.VARIANCE)[i] / power
        share = larger(1.0 - doubt * doubt, 0.0)
        for j in range(i, end):
            forecast[j] = share * (weight[j] + ahead * slope[j])
        rows = end if total(share) else rows
    waves.synthesise(
        lock.waves, lock.turns, Rows(lock.folds, 0), forecast, rows >> 1, block, samples
    )
    for n in range(block):
        Rows(signal.hum, tile)[((first + n) & (len(signal.hum) - 1)) * tiles] = samples[n]


@apart
def _log(lock: Lock, entry: Floats) -> None:
    clock, size = lock.clock[0], s.LOGGED * lock.lines.shape[2]
    for tile in range(len(entry)):
        for row in range(size):
            Rows(entry[tile], 0)[row] = plane(lock.lines, tile, 0)[row]
    entry[0, size, 0], entry[0, size, 1] = clock.phase, clock.step
    for i in range(3):
        entry[0, size, 2 + i] = lock.phase_bank[3 + i, 0]
    clock.logged += 1


@apart
def _stage(
    signal: Signal, lock: Lock, flashes: Flashes, log: Floats, frame: int, stage: int
) -> None:
    """One stage of the work at the start of a block, on the tiles of the lock's task."""
    clock, history = lock.clock[0], signal.history
    block, first = clock.block, frame - clock.delay - clock.block
    for tile in range(lock.task[1], lock.task[2] if stage == 1 and frame > clock.start else 0):
        if tile * LANES < clock.signals:
            _find_stuck(signal, tile, frame - block, block)
    if first < clock.start:
        return
    low, reach = 0, max(signal.responses.shape[2], clock.pause)
    while low < len(flashes) and flashes[low, 0] <= first - reach:
        low += 1
    high = low
    while high < len(flashes) and flashes[high, 0] < first + block:
        high += 1
    near, reference = flashes[low:high], signal.reference
    if stage == 0:
        for n in range(first, first + block):
            if not math.isnan(reference[n & (len(reference) - 1)]):
                clock.tiles = len(lock.lines)
        learn.prepare(lock, near, first)
    elif stage == 2:
        learn.learn_phase(lock)
    elif stage == 4:
        learn.advance_phase(lock)
        waves.fill_waves(lock.waves, lock.orders, block, clock.step)
        if clock.logged < len(log):
            _log(lock, log[clock.logged])
        _forecast_phase(signal, lock, frame)
    for tile in range(lock.task[1], min(lock.task[2], clock.tiles) if stage & 1 else 0):
        if stage == 1:
            for n in range(first, first + block if tile == len(lock.lines) - 1 else first):
                history[n & (len(history) - 1), clock.signals] = reference[n & (len(reference) - 1)]
            learn.measure(signal, lock, near, tile, first)
            channel, weights = (
                Rows(lock.channels, tile * s.CHANNEL_ROWS),
                plane(lock.lines, tile, s.WEIGHT),
            )
            channel[s.SCORE], channel[s.INFORMATION] = learn.vote(
                lock, tile, weights, lock.phase_bank[3, 0]
            )
        elif stage == 3:
            learn.learn_lines(lock, tile)
        else:
            _forecast(signal, lock, tile, frame)


def _kernels(version: str) -> tuple[Callable[..., None], Callable[..., None]]:
    """Numba's cache misses edits to callees in other files, but not to a closure's values."""

    def run(
        signal: Signal,
        lock: Lock,
        flashes: Flashes,
        log: Floats,
        frame: int,
        samples: Floats,
        out: Floats,
    ) -> None:
        """Clean the frames from `frame` on. While `log` has room, each block's estimate is kept.

        If the lock's task names a stage, that alone is done.
        """
        _ = version
        if lock.task[0] >= 0:
            _stage(signal, lock, flashes, log, frame, lock.task[0])
            return
        block, done = lock.clock[0].block, 0
        while done < len(samples):
            row = (frame + done - lock.clock[0].start) % block
            for stage in range(0 if row else STAGES):
                _stage(signal, lock, flashes, log, frame + done, stage)
            end = min(len(samples), done + block - row)
            _subtract(
                signal.history,
                signal.hum,
                signal.stuck,
                frame + done,
                samples[done:end],
                out[done:end],
            )
            done = end

    def subtract(
        history: Floats, hum: Floats, stuck: Floats, frame: int, samples: Floats, out: Floats
    ) -> None:
        """`run` for frames that start no block. With few arguments, it is quick to call."""
        _ = version
        _subtract(history, hum, stuck, frame, samples, out)

    return kernel(run, **BARE), kernel(subtract, **BARE)


_PARTS = "imm", "lanes", "learn", "model", "state", "waves", "../parts"
_sources = b"".join((Path(__file__).parent / f"{name}.py").read_bytes() for name in _PARTS)
run, subtract = _kernels(hashlib.sha256(_sources).hexdigest())
