"""The kernels. Per sample, they only store the input and subtract a prediction.

At the start of each block, `run` learns from the block that is one delay old, and predicts
the new block's hum. Blocks lie at fixed frames, so chunking cannot change the result.
"""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from stream_filters.rls import mask as masking
from stream_filters.rls import responses as responding
from stream_filters.rls import scout as scouting
from stream_filters.rls import tracker as tracking
from stream_filters.rls import weights as weighting
from stream_filters.rls.harmonics import (
    Harmonics,
    clear_missing,
    fill_basis,
    high_pass,
    make_harmonics,
    multiply,
    phasor,
    place_lines,
)
from stream_filters.rls.lanes import LANES, lanes, padded, spread, where
from stream_filters.rls.plan import Plan, Record, kernel, part, record, table
from stream_filters.stage import LARGEST_UV, Floats

EPOCH_BLOCKS = 8
JUMP_BLOCKS = 3
"""A streak of this length calls for a new fit."""
FIRST_FIT_BLOCKS = 7
INBOX_FRAMES = 1 << 16


class State(NamedTuple):
    plan: Plan
    clock: Record
    history: Floats  # (frames, width): a ring of the input
    hum: Floats  # (frames of a block, width): the prediction
    stuck: Floats  # (width): the value of a railed or dead channel, else NaN
    inbox: Floats  # (2, frames): a ring of reference values, and of 1 + each flash's kind
    rows: Floats  # like `hum`: scratch
    used: Floats  # like the weights: scratch
    harmonics: Harmonics
    tracker: tracking.Tracker
    weights: weighting.Weights
    channels: weighting.Channels
    mask: masking.Mask
    responses: responding.Responses
    scout: scouting.Scout


def make_state(plan: Plan, mask_s: float | None) -> State:
    clock = record(
        frame=0,
        learnt=0,  # the first frame that has not been learnt from
        checked=0,  # the first frame that has not been checked for stuck channels
        resume=0,  # the first frame after the latest gap of unknown length
        search_at=0,
        fit_after=0,
        wants_fit=False,
        pull=0.0,  # the scout's latest reading
        grip=0.0,
        width=padded(plan.channels),  # the columns in use; grows when a reference comes
    )
    inbox = table(2, INBOX_FRAMES + 2 * plan.delay)
    inbox[0] = math.nan
    harmonics = make_harmonics(plan)
    return State(
        plan,
        clock,
        table(plan.history, plan.width, fill=math.nan),
        table(padded(plan.block), plan.width),
        table(plan.width, fill=math.nan),
        inbox,
        table(padded(plan.block), plan.width),
        table(len(harmonics.basis), plan.width),
        harmonics,
        tracking.make_tracker(plan),
        *weighting.make_weights(plan, len(harmonics.basis)),
        masking.make_mask(plan, mask_s),
        responding.make_responses(plan),
        scouting.make_scout(plan),
    )


@part
def _subtract(
    samples: Floats, out: Floats, history: Floats, hum: Floats, stuck: Floats, slot: int, row: int
) -> None:
    for n in range(len(samples)):
        whole = samples.shape[1] // LANES * LANES
        for first in range(0, whole, LANES):
            c = lanes(first)
            x = samples[n, c] + 0.0 * samples[n, c]  # An infinity becomes NaN.
            history[slot + n, c] = x
            out[n, c] = where(x == stuck[c], x, x - hum[row + n, c])
        for i in range(whole, samples.shape[1]):
            y = history[slot + n, i] = samples[n, i] + 0.0 * samples[n, i]
            out[n, i] = y if y == stuck[i] else y - hum[row + n, i]


@part
def _find_stuck(plan: Plan, history: Floats, stuck: Floats, slot: int) -> None:
    """A channel that keeps one value for a whole block has no hum, and must teach nothing."""
    for first in range(0, plan.channels, LANES):
        c = lanes(first)
        value, same = history[slot + plan.block - 1, c], spread(1.0)
        for n in range(slot, slot + plan.block):
            same *= history[n, c] == value
        for n in range(slot, slot + plan.block):
            x = history[n, c]
            useless = same + (x == stuck[c]) + (x * x > LARGEST_UV**2)
            history[n, c] = where(useless, math.nan, x)
        stuck[c] = where(same + (value == stuck[c]), value, math.nan)


@part
def _empty_inbox(state: State, start: int, slot: int) -> None:
    plan, inbox = state.plan, state.inbox
    at = start % inbox.shape[1]
    for n in range(plan.block):
        value = inbox[0, at] if abs(inbox[0, at]) < LARGEST_UV else math.nan
        state.history[slot + n, plan.channels] = value
        if value == value:
            state.clock[0].width = plan.width
        if inbox[1, at] > 0:
            if state.mask.now[0].count == 0:  # Until shown otherwise, any channel may respond.
                for c in range(plan.channels):
                    state.responses.always_quiet[c] = 0.0
            kind = int(inbox[1, at]) - 1
            masking.note_flash(plan, state.mask, start + n, kind, state.tracker.now[0].rad_s)
        inbox[0, at], inbox[1, at] = math.nan, 0.0
        at = at + 1 if at + 1 < inbox.shape[1] else 0


@part
def _follow_phase(plan: Plan, tracker: tracking.Tracker, channels: weighting.Channels) -> None:
    """Pool the channels' phase errors, and give them and the reference's to the tracker."""
    pull = grip = 0.0
    for c in range(plan.channels):
        pull += channels.pull[c]
        grip += channels.grip[c]
    if grip > 1e-2:
        variance = tracking.score(plan, tracker, pull / grip, 1 / grip)
        tracking.measure(tracker, pull / grip, variance, 0.0)
    for c in range(plan.channels):
        channels.turn[c] = pull / (grip + 10)
    pull, grip = channels.pull[plan.channels], channels.grip[plan.channels]
    if grip > 1e-2:
        tracking.measure(tracker, pull / grip, 1 / grip, 1.0)
    channels.turn[plan.channels] = pull / (grip + 10)
    tracking.blend(tracker)


@part
def _study_response(state: State, start: int, kind: int) -> None:
    plan, flash, now, responses = (
        state.plan,
        state.mask.now[0],
        state.tracker.now[0],
        state.responses,
    )
    since = start + plan.block - 1 - flash.last
    if flash.train_count == 1 and since < len(responses.profile) * plan.block:
        lag = int(since) // plan.block
        flash_rad = now.rad - now.rad_s * (since - (plan.block - 1) / 2) / plan.rate_hz
        responding.note_block(plan, responses, state.channels, state.weights.error, lag, flash_rad)
        if lag == math.ceil(responding.SHORTEST_S / plan.block_s):
            responding.end_sweep(plan, responses, flash.kind)
            if flash.adapts and responses.seen[flash.kind] > 5:
                flash.response_s = responding.response_s(plan, responses)
    elif kind == masking.MODELLED and start - flash.train_start > plan.rate_hz:
        responding.note_train(plan, responses, state.mask.excess)


@part
def _scout(state: State, slot: int) -> None:
    plan, clock, rows = state.plan, state.clock[0], state.rows
    for n in range(plan.block):
        for first in range(0, plan.channels, LANES):
            c = lanes(first)
            rows[n, c] = state.history[slot + n, c] - state.hum[n, c]
    high_pass(
        plan, state.harmonics.highpass, state.scout.memory, rows, state.scout.present, plan.channels
    )
    modelled = (
        1.0 if masking.subtract_flicker(plan, state.mask, rows, clock.frame - plan.block) else 0.0
    )
    clock.pull, clock.grip = scouting.read_phase(
        plan,
        state.harmonics,
        state.weights,
        state.scout,
        rows,
        state.responses.always_quiet,
        modelled,
        state.tracker.now[0].miss,
    )


@part
def _learn(state: State) -> None:
    plan, clock, now = state.plan, state.clock[0], state.tracker.now[0]
    lines, w, channels, mask = state.harmonics, state.weights, state.channels, state.mask
    start, rows = clock.learnt, state.rows
    slot = start % plan.history
    clock.learnt += plan.block
    _empty_inbox(state, start, slot)
    kind = masking.MASKED if start < clock.resume else masking.classify(plan, mask, start)
    mask.blocks[slot // plan.block] = kind
    if now.rad_s == 0:
        return
    width = clock.width
    tracking.advance(plan, state.tracker)
    weighting.drift(plan, lines, w, width)
    weighting.swell(plan, w, channels, width)

    fill_basis(plan, lines.basis, now.rad, now.rad_s)
    multiply(lines.basis.T, w.value, rows, 2 * plan.lines, width)
    for n in range(plan.block):
        for first in range(0, width, LANES):
            rows[n, lanes(first)] = state.history[slot + n, lanes(first)] - rows[n, lanes(first)]
    high_pass(plan, lines.highpass, lines.memory, rows, channels.present, width)
    if mask.now[0].train_count > 1 and kind != masking.CLEAR and start >= clock.resume:
        masking.subtract_template(plan, mask, rows, start, width)
    clear_missing(plan, rows, width)
    multiply(lines.basis, rows, w.error, plan.block, width)

    masking.open_channels(plan, mask, state.responses.quiet, channels, kind == masking.MASKED)
    weighting.judge(plan, lines, w, channels, mask.held, now.variance, width)
    _study_response(state, start, kind)
    _follow_phase(plan, state.tracker, channels)
    if kind != masking.MASKED:
        weighting.watch(plan, lines, w, channels, mask.held, width)
        for c in range(plan.channels + 1):
            if channels.streak[c] >= (JUMP_BLOCKS if channels.fitted[c] else FIRST_FIT_BLOCKS):
                clock.wants_fit = clock.learnt >= clock.fit_after
    weighting.remove_turn(plan, lines, w, channels, width)
    weighting.update(plan, lines, w, channels, mask.held, width)
    for h in range(plan.lines if now.slip_rad else 0):  # The reference's weights follow its slip.
        value = complex(w.value[2 * h, plan.channels], w.value[2 * h + 1, plan.channels])
        value *= phasor((h + 1) * now.slip_rad)
        w.value[2 * h, plan.channels], w.value[2 * h + 1, plan.channels] = value.real, value.imag
    if start // plan.block % EPOCH_BLOCKS == 0:
        weighting.tune(plan, lines, w, channels, width)
        place_lines(plan, lines, now.rad_s / (2 * math.pi))


@part
def _predict(state: State) -> None:
    plan, now, w = state.plan, state.tracker.now[0], state.weights
    ahead_s = (plan.delay + plan.block) / plan.rate_hz
    weighting.look_ahead(plan, w, ahead_s, state.used)
    tracking.forecast(plan, state.tracker, state.clock[0].pull, state.clock[0].grip)
    fill_basis(plan, state.harmonics.basis, now.ahead_rad, now.rad_s)
    multiply(state.harmonics.basis.T, state.used, state.hum, 2 * plan.lines, plan.channels)


def _kernels(version: str) -> tuple[Callable[..., int], Callable[..., None], Callable[..., None]]:
    """Numba's cache misses edits to callees in other files, but not to a closure's values."""

    def run(state: State, samples: Floats, out: Floats) -> int:
        """Clean frames until they end or a search or fit is due. Returns how many are done."""
        _ = version
        plan, clock, done = state.plan, state.clock[0], 0
        while done < len(samples):
            slot, row = clock.frame % plan.history, clock.frame % plan.block
            if row == 0:
                if clock.checked < clock.frame:
                    clock.checked = clock.frame
                    last = (slot or plan.history) - plan.block
                    _find_stuck(plan, state.history, state.stuck, last)
                    if plan.delay and state.tracker.now[0].rad_s > 0:
                        _scout(state, last)
                    if clock.learnt + plan.delay < clock.frame:
                        _learn(state)
                if clock.wants_fit or clock.learnt >= clock.search_at:
                    break
                if state.tracker.now[0].rad_s > 0:
                    _predict(state)
            end = min(len(samples), done + plan.block - row)
            _subtract(
                samples[done:end], out[done:end], state.history, state.hum, state.stuck, slot, row
            )
            clock.frame += end - done
            done = end
        return done

    def run_inside_block(
        clock: Record,
        history: Floats,
        hum: Floats,
        stuck: Floats,
        block: int,
        samples: Floats,
        out: Floats,
    ) -> None:
        """`run` for frames that start no block. With few arguments, it is quick to call."""
        _ = version
        frame = clock[0].frame
        _subtract(samples, out, history, hum, stuck, frame % len(history), frame % block)
        clock[0].frame += len(samples)

    def place(plan: Plan, harmonics: Harmonics, mains_hz: float) -> None:
        _ = version
        place_lines(plan, harmonics, mains_hz)

    return kernel(run), kernel(run_inside_block), kernel(place)


_PARTS = "harmonics", "lanes", "mask", "plan", "responses", "scout", "tracker", "weights"
_sources = b"".join(Path(__file__).with_stem(name).read_bytes() for name in _PARTS)
run, run_inside_block, place = _kernels(hashlib.sha256(_sources).hexdigest())
