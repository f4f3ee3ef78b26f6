import tracemalloc

import numpy as np
import pytest

from stream_filters import Graph, SettingError, TwoSidedGraph, clean_two_sided
from tests.bench_scenes import background, frames, grid, hum, responses, rms, times
from tests.hum import EYES, spans

RATE = 500


def scene(seconds, flashes=(), size=1.0):
    truth = background(RATE, seconds) + responses(RATE, seconds, flashes)[:, None]
    return truth, truth + size * hum(grid(RATE, seconds, 59.93), (300, 10, 60))


def test_there_is_no_start_up_and_no_seam():
    truth, noisy = scene(75)
    error = clean_two_sided(noisy, RATE) - truth
    assert np.sqrt(np.mean(error.reshape(-1, RATE // 5, 2) ** 2, axis=1)).max() < 0.7


def test_masks_are_bridged_better_than_from_one_side():
    flashes = frames(RATE, np.arange(1, 29, 0.703))
    truth, noisy = scene(30, flashes, 1 + 0.05 * np.sin(2 * times(RATE, 30))[:, None])
    triggers = [(flash, "flash") for flash in flashes]
    causal = Graph("rls", RATE, EYES, late_ms=0).process(noisy, None, triggers)
    both = clean_two_sided(noisy, RATE, triggers)
    assert rms(both - truth, RATE, 3) < 0.6 * rms(causal - truth, RATE, 3)


def test_chunks_and_gaps_change_nothing_and_later_filters_run():
    noisy = scene(50)[1]
    noisy[15990:16030] = np.nan  # across the end of the first window
    expected = Graph("subtract-eyes", RATE, EYES).process(clean_two_sided(noisy, RATE))
    graph = TwoSidedGraph(["rls", "subtract-eyes"], RATE, EYES)
    pieces = [graph.process(noisy[span]) for span in spans(15990, [333, 0, 7])]
    pieces += [graph.skip(40), graph.process(noisy[16030:]), graph.finish()]
    np.testing.assert_array_equal(
        np.concatenate(pieces), np.delete(expected, np.s_[15990:16030], 0)
    )


def test_both_sides_of_a_gap_of_unknown_length_are_clean():
    truth, noisy = scene(12)
    graph, kept = TwoSidedGraph("rls", RATE, EYES), np.r_[:2500, 2803:6000]
    pieces = graph.process(noisy[:2500]), graph.skip(None), graph.process(noisy[2803:])
    assert np.abs(np.concatenate([*pieces, graph.finish()]) - truth[kept]).max() < 3


@pytest.mark.parametrize("count", [0, 1, 100, 6000])
def test_a_signal_without_hum_passes_unchanged(count):
    truth = background(RATE, 12)[:count]
    np.testing.assert_array_equal(clean_two_sided(truth, RATE), truth)


def test_a_railed_channel_is_not_given_hum():
    truth, noisy = scene(12)
    noisy[2000:4000, 0] = 187500.0
    cleaned = clean_two_sided(noisy, RATE)
    assert (cleaned[2010:3990, 0] == 187500.0).all()
    assert rms((cleaned - truth)[:, 0], RATE, 8.2) < 0.5


def test_memory_stays_level():
    noisy, graph, peaks = scene(80)[1], TwoSidedGraph("rls", RATE, EYES), []
    tracemalloc.start()
    for _ in range(5):
        graph.process(noisy)
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert peaks[-1] < 1.1 * peaks[1]


def test_filters_without_a_two_sided_form_are_refused():
    with pytest.raises(SettingError, match="Only plain rls"):
        TwoSidedGraph("notch", RATE, EYES)
