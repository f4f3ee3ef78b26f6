import numpy as np
import pytest
from scipy import signal

from stream_filters import Graph, Toda
from stream_filters.toda import solver
from tests.hum import EYES, hum, noise, pulse_train, response, spans

RATE = 1253
SIZES = [300, 20, 60, 10, 30, 5, 15, 3, 8, 2, 4]


def warnings(graph):
    return " ".join(graph.status().warnings)


def average_error(mask_ms, offset_uv, marker_lag_s=0.0):
    """The error of a 100-sweep average, relative to the response, and the late triggers."""
    flashes = np.arange(3000, 3000 + 100 * 1300, 1300) + np.arange(100) ** 2 % 25
    truth = response(RATE, 108 * RATE, flashes)
    samples = truth + offset_uv + hum(RATE, 108, 50, SIZES, 1)[:, 0] + noise(len(truth), 0.1)
    reference, marks = pulse_train(RATE, 108), flashes + marker_lag_s * RATE
    graph, out = Graph([Toda(24, 0.996, mask_ms)], RATE, ["OD"]), []
    for span in spans(len(truth), [25]):
        due = flashes[(span.start <= marks) & (marks < span.stop)]
        out.append(graph.process(samples[span], reference[span], [(at, "flash") for at in due]))
    sweeps = flashes[:, None] + np.arange(round(0.3 * RATE))
    error = (np.concatenate(out)[:, 0] - offset_uv - truth)[sweeps].mean(axis=0)
    return np.linalg.norm(error) / np.linalg.norm(truth[sweeps[0]]), graph.status().late_triggers


@pytest.mark.parametrize("offset_uv", [0, 30_000])
def test_the_mask_makes_the_error_of_an_average_over_50_times_smaller(offset_uv):
    (masked, _), (unmasked, _) = average_error(200, offset_uv), average_error(0, offset_uv)
    assert masked < 0.001
    assert unmasked > 50 * masked


def test_markers_within_the_learning_delay_lose_nothing_and_later_ones_are_counted():
    assert average_error(200, 0, 0.09) == average_error(200, 0)
    error, late = average_error(200, 0, 0.3)
    assert (error > 0.01, late) == (True, 100)


def test_the_weights_are_those_of_plain_weighted_least_squares():
    taps, forgetting, delay, block, frames = 7, 0.99, 100, 40, 1200
    reference, samples = noise(frames + block), noise((frames + block, 3), seed=1)
    samples += np.roll(reference, 2)[:, None]
    graph = Graph([Toda(taps, forgetting, 55)], 1000, list("abc"))
    out = graph.process(samples, reference, [(903, "flash")])

    def high_pass(values):
        pole = np.exp(-2 * np.pi * solver.CORNER_HZ / 1000)
        return signal.lfilter([1, -1], [1, -pole], values - values[0], axis=0)

    def tapped(values):
        return np.column_stack([np.roll(values, lag) for lag in range(taps)])

    learnt = np.setdiff1d(np.arange(taps + 80, frames - delay), np.arange(903, 958))
    u, d = tapped(high_pass(high_pass(reference)))[learnt], high_pass(samples)[learnt]
    weighted = u.T * forgetting ** np.arange(len(learnt))[::-1]
    r = weighted @ u
    w = np.linalg.solve(r + solver.RIDGE * np.trace(r) / taps * np.eye(taps), weighted @ d)
    expected = samples - tapped(high_pass(reference)) @ w
    np.testing.assert_allclose(out[frames:], expected[frames:], atol=1e-9)


@pytest.mark.parametrize(("rate", "hz"), [(250, 59.92), (2000, 50.03), (8000, 60.2)])
def test_auto_taps_cancel_every_harmonic_and_pass_offset_and_drift(rate, hz):
    slow = 30_000 + 200 * np.sin(np.arange(4 * rate) / rate)[:, None]
    graph = Graph(["rls:taps=auto"], rate, EYES)
    out = graph.process(slow + hum(rate, 4, hz, SIZES), pulse_train(rate, 4, hz))
    assert np.abs(out - slow)[rate:].max() < 0.5
    assert graph.status().mains_hz == pytest.approx(hz, abs=0.005)
    assert not warnings(graph)


def test_too_short_a_span_is_pointed_out():
    assert "taps=auto" in warnings(Graph(["rls:taps=24"], 2000, EYES))
    assert not warnings(Graph(["rls:taps=24"], RATE, EYES, 50))


@pytest.mark.parametrize("reference_noise", [0, 1e-3])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_a_sine_reference_removes_the_fundamental_for_good(reference_noise, scale):
    reference = hum(RATE, 120, 50, [1], 1)[:, 0] + noise(120 * RATE, reference_noise)
    graph = Graph(["rls:taps=24"], RATE, EYES)
    out = graph.process(30_000 + hum(RATE, 120, 50, [500]), scale * reference)
    assert np.abs(out[RATE:] - 30_000).max() < 1
    assert "close to a sine" in warnings(graph)


@pytest.mark.parametrize("dead", [0.0, 5.0, np.nan, "noise"])
@pytest.mark.parametrize("from_s", [0, 3])
def test_a_dead_reference_does_no_harm_and_is_used_when_it_returns(dead, from_s):
    samples, reference = hum(RATE, 40, 50, [500]), pulse_train(RATE, 40)
    out_of_order = slice(from_s * RATE, 35 * RATE)
    reference[out_of_order] = noise(40 * RATE, 1e-4)[out_of_order] if dead == "noise" else dead
    graph = Graph(["rls:taps=24"], RATE, EYES)
    during = graph.process(samples[: 35 * RATE], reference[: 35 * RATE])
    assert "missing or dead" in warnings(graph)
    after = graph.process(samples[35 * RATE :], reference[35 * RATE :])
    assert max(np.abs(during).max(), np.abs(after).max()) < 3 * 500
    assert np.abs(after[2 * RATE :]).max() < 1
    assert not warnings(graph)


def test_an_aliased_reference_is_pointed_out():
    graph = Graph(["rls:taps=24"], RATE, EYES)
    graph.process(hum(RATE, 2), hum(RATE, 2, 50, [1], 1) > 0.9)
    assert "aliased" in warnings(graph)


def test_without_a_reference_the_signal_passes_with_a_warning():
    samples = hum(RATE, 2)
    graph = Graph(["rls:taps=24"], RATE, EYES)
    assert graph.needs_reference
    np.testing.assert_array_equal(graph.process(samples), samples)
    assert "missing or dead" in warnings(graph)


def test_a_gap_is_not_taken_for_a_dead_reference():
    graph = Graph(["rls:taps=24"], RATE, EYES)
    graph.process(hum(RATE, 2), pulse_train(RATE, 2))
    graph.skip(None)
    out = graph.process(hum(RATE, 0.1)[7:], pulse_train(RATE, 0.1)[7:])
    assert not warnings(graph)
    assert np.abs(out[-25:]).max() < 3


def test_a_reference_may_come_early_or_late():
    samples, reference = hum(RATE, 4, 49.9, SIZES), pulse_train(RATE, 4, 49.9)
    prompt, early, late = (Graph(["rls:taps=auto"], RATE, EYES) for _ in range(3))
    early.add_reference(0, reference)
    np.testing.assert_array_equal(early.process(samples), prompt.process(samples, reference))
    out = []
    for span in spans(len(samples), [60]):
        out.append(late.process(samples[span]))
        late.add_reference(span.start, reference[span])
    assert np.abs(np.concatenate(out)[RATE:]).max() < 1


def test_a_reference_far_from_the_present_is_not_kept():
    graph = Graph(["rls:taps=24"], RATE, EYES)
    graph.add_reference(-(10**12), np.ones(5))
    assert not warnings(graph)
    graph.add_reference(10**12, np.ones(5))
    assert "too far ahead" in warnings(graph)


def test_flicker_that_never_lifts_the_mask_is_pointed_out():
    graph = Graph(["rls:taps=24"], RATE, EYES)
    flicker = [(at, "flash") for at in range(RATE, 8 * RATE, 40)]
    out = graph.process(hum(RATE, 8), pulse_train(RATE, 8), flicker)
    assert "no time between masks" in warnings(graph)
    assert np.abs(out[RATE:]).max() < 1


def test_a_cue_masks_nothing():
    samples, reference = noise((RATE, 2)), pulse_train(RATE, 1)
    cued = Graph(["rls:taps=24"], RATE, EYES).process(samples, reference, [(500, "cue OD")])
    np.testing.assert_array_equal(
        cued, Graph(["rls:taps=24"], RATE, EYES).process(samples, reference)
    )
