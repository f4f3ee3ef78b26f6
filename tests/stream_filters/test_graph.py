"""What every filter promises, and the graph's own checks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core import event

import stream_filters
from stream_filters import Graph, Notch, SettingError
from tests.hum import EYES, feed, hum, noise, pulse_train, response

RATE = 1000
WORDS = [
    "rls",
    "rls:taps=24",
    "notch:harmonics=3",
    "comb",
    "subtract-eyes",
    "subtract-eyes:weight=auto",
    "highpass",
    "lowpass",
    "none",
]
every_filter = pytest.mark.parametrize("word", WORDS)


def scene(seconds=3):
    samples = 20_000 + hum(RATE, seconds, 60) + noise((seconds * RATE, 2))
    triggers = [(1100, "cue OD"), (1500, "OD"), (2101, "OS")]
    samples[:, 0] += response(RATE, len(samples), [1500])
    reference = pulse_train(RATE, seconds, 60)
    samples[1800:1830, 0], samples[2400], reference[2400:2420] = np.nan, np.inf, np.nan
    return samples, reference, triggers


@every_filter
@pytest.mark.parametrize(("rate", "mains"), [(1000, "auto"), (2000, 50), (20_000, 60)])
def test_a_constant_is_flat_from_the_first_sample(word, rate, mains):
    out = Graph([word], rate, EYES, mains).process(
        np.full((2 * rate, 2), 75_000.0), pulse_train(rate, 2)
    )
    assert np.ptp(out, axis=0).max() < 1e-6
    assert out[0, 0] == pytest.approx(0 if word in ("comb", "highpass") else 75_000)


@every_filter
def test_chunks_of_0_1_7_and_333_frames_give_the_same_bits(word):
    samples, reference, triggers = scene()
    whole = Graph([word], RATE, EYES).process(samples, reference, triggers)
    for sizes in ([1], [7], [333], [0, 1, 7, 333]):
        cut = feed(Graph([word], RATE, EYES), samples, sizes, reference, triggers)
        np.testing.assert_array_equal(cut, whole)


chains = st.lists(st.sampled_from(WORDS), min_size=1, max_size=3).filter(
    lambda words: sum("eyes" in word for word in words) < 2
)


@settings(max_examples=25)
@given(chains, st.lists(st.integers(0, 700), max_size=5), st.integers(5, 700))
def test_any_chunking_of_any_chain_gives_the_same_bits(words, sizes, last):
    samples, reference, triggers = scene()
    whole = Graph(words, RATE, EYES).process(samples, reference, triggers)
    cut = feed(Graph(words, RATE, EYES), samples, [*sizes, last], reference, triggers)
    np.testing.assert_array_equal(cut, whole)


@settings(max_examples=25)
@given(chains, st.integers(1, 2999), st.sampled_from([0.0, 1e6, np.nan]))
def test_later_samples_never_change_earlier_output(words, cut, value):
    samples, reference, triggers = scene()
    before = Graph(words, RATE, EYES).process(samples, reference, triggers)
    samples[cut:], reference[cut:] = value, value
    after = Graph(words, RATE, EYES).process(samples, reference, triggers)
    np.testing.assert_array_equal(after[:cut], before[:cut])


@every_filter
def test_nans_and_an_inf_spoil_only_their_own_samples(word):
    samples = 20_000 + hum(RATE, 8, 60) + noise((8 * RATE, 2), 0.3)
    reference = pulse_train(RATE, 8, 60)
    whole = Graph([word], RATE, EYES).process(samples, reference)[:, :2]
    samples[6000:6250, 0], samples[7000, 0] = np.nan, np.inf
    out = Graph([word], RATE, EYES).process(samples, reference)[:, :2]
    np.testing.assert_array_equal(np.isnan(out), ~np.isfinite(samples))
    assert np.nanmax(np.abs(out - whole)) < 1.5


@every_filter
@pytest.mark.parametrize(("rate", "lost"), [(250, 1), (250, 8), (250, 256), (2000, 3)])
def test_a_millivolt_of_hum_makes_no_jolt_after_lost_packets(word, rate, lost):
    fitting = {"notch:harmonics=3": "notch", "lowpass": "lowpass:hz=100"}
    word = fitting.get(word, word).replace("taps=24", "taps=auto")
    samples = 20_000 + hum(rate, 10, 60, [1000]) + noise((10 * rate, 2), 0.1)
    reference = pulse_train(rate, 10, 60)
    whole = Graph([word], rate, EYES).process(samples, reference)
    graph, gap = Graph([word], rate, EYES), 7 * rate + 3
    graph.process(samples[:gap], reference[:gap])
    graph.skip(lost)
    out = graph.process(samples[gap + lost :], reference[gap + lost :])
    assert np.abs(out - whole[gap + lost :]).max() < 2


@every_filter
@pytest.mark.parametrize("lost", [None, 10**9 + 7])
def test_a_filter_settles_again_after_a_long_or_unknown_gap(word, lost):
    samples = hum(RATE, 8, 50, [500]) + noise((8 * RATE, 2), 0.1)
    reference = pulse_train(RATE, 8)
    whole = Graph([word], RATE, EYES).process(samples, reference)
    graph = Graph([word], RATE, EYES)
    graph.process(samples[:4000], reference[:4000])
    graph.skip(lost)
    out = graph.process(samples[4007:], reference[4007:])
    assert np.abs(np.diff(out - whole[4007:], axis=0)[1500:, :2]).max() < 1


@every_filter
def test_the_largest_floats_do_not_ruin_the_state(word):
    samples = 100 + noise((3000, 2))
    samples[500:510, 0] = [1.7e308, -1.7e308] * 5
    out = Graph([word], RATE, EYES).process(samples, pulse_train(RATE, 3))
    assert np.isfinite(out[510:]).all()


@pytest.mark.parametrize("word", ["notch:harmonics=3", "comb:k=0.2", "lowpass", "highpass:hz=30"])
def test_silence_ends_in_zeros_without_denormal_numbers(word):
    samples = np.zeros((60_000, 2))
    samples[1:500] = noise((499, 2))
    out = np.abs(Graph([word], RATE, EYES, 60).process(samples))
    assert out[out > 0].min() > np.finfo(float).tiny
    assert not out[-1000:].any()


@every_filter
def test_any_array_is_taken_unchanged_and_without_compiling(word):
    plain = np.round(noise((1500, 2), 50))
    frozen = plain.copy()
    frozen.flags.writeable = False
    unaligned = np.zeros(plain.nbytes + 1, np.uint8)[1:].view(float).reshape(plain.shape)
    unaligned[:] = plain
    forms = [
        plain.copy(),
        frozen,
        unaligned,
        np.asfortranarray(plain),
        np.repeat(plain, 2, axis=1)[:, ::2],
        plain.tolist(),
        *(plain.astype(kind) for kind in ("f4", "i2", ">f8")),
    ]
    graphs = [Graph([word], RATE, EYES) for _ in forms]
    with event.install_recorder("numba:compile") as compiles:
        outs = [
            graph.process(form, np.asarray(form)[:, 0], [(np.int32(9), 1)])
            for graph, form in zip(graphs, forms, strict=True)
        ]
    assert not compiles.buffer
    for form, out in zip(forms, outs, strict=True):
        np.testing.assert_array_equal(form, plain)
        np.testing.assert_array_equal(out, outs[0])
        assert not np.shares_memory(out, form)


def test_one_channel_may_be_a_plain_list_and_masked_samples_are_lost():
    graph = Graph([], RATE, ["a"])
    assert graph.process([1, 2]).tolist() == [[1], [2]]
    assert np.isnan(graph.process(np.ma.array([1, 2], mask=[0, 1]))).tolist() == [[False], [True]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((2, 9)),), "transpose"),
        ((np.zeros(2),), r"\(frames, 2\)"),
        ((np.zeros((4, 2), complex),), "real numbers"),
        (([["a", "b"]],), "real numbers"),
        (([[1, 2], [3]],), "real numbers"),
        ((np.zeros((4, 2)), np.zeros(3)), "each of the 4 frames"),
        ((np.zeros((4, 2)), np.zeros((4, 2))), r"\(frames,\)"),
        ((np.zeros((4, 2)), None, [3]), "pairs"),
        ((np.zeros((4, 2)), None, [(0, "OD"), (0.5, "OD")]), "whole number"),
    ],
)
def test_a_bad_call_is_explained_and_has_no_effect(arguments, message):
    graph = Graph(["subtract-eyes"], RATE, EYES)
    with pytest.raises(ValueError, match=message):
        graph.process(*arguments)
    assert graph.process([[3, 1], [3, 1]], triggers=[(1, "OS")])[:, -1].tolist() == [2, -2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate": 0}, "rate must be above 0"),
        ({"rate": np.nan}, "rate must be above 0"),
        ({"labels": []}, "one label or more"),
        ({"labels": "OD"}, "must be a list"),
        ({"mains": 55}, "auto, 50 or 60, not 55"),
        ({"eyes": ["OD", "OD"]}, "two different"),
        ({"eye_codes": [1]}, "two different"),
        ({"filters": [Notch]}, "an object such as"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(SettingError, match=message):
        Graph(**{"filters": ["none"], "rate": RATE, "labels": EYES} | changes)


@pytest.mark.parametrize("mains", [60, 60.0, "60", "60 Hz", np.float32(60)])
def test_spellings_of_the_mains(mains):
    assert Graph("notch", RATE, EYES, mains).status().mains_hz == 60


def test_filters_run_in_order_on_the_channels_added_before_them():
    samples = noise((500, 2)) + np.array([100, 30])
    graph = Graph(["subtract-eyes", Notch(), "highpass"], RATE, EYES, 50)
    alone = Graph([Notch(), "highpass"], RATE, ["a"], 50).process(samples[:, 0] - samples[:, 1])
    np.testing.assert_allclose(graph.process(samples)[:, 2], alone[:, 0], atol=1e-9)


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_heavy_libraries_load_only_when_needed():
    code = """
import sys, stream_filters
print("numba" in sys.modules)
stream_filters.Graph(["rls", "notch", "comb"], 1000, ["a"]).process([0.0])
print("scipy.signal" in sys.modules)
"""
    assert python(code) == ["False", "False"]


def test_every_public_name_resolves():
    assert all(getattr(stream_filters, name).__name__ == name for name in stream_filters.__all__)
    assert not hasattr(stream_filters, "Grahp")


def test_a_first_compile_is_announced_and_no_writable_cache_is_needed(tmp_path):
    code = """
from stream_filters import Graph
from stream_filters.jit import announcing_compiles
with announcing_compiles(lambda: print("compiling")):
    print(Graph(["subtract-eyes"], 1000, ["OD", "OS"]).process([[5, 2]])[0, 2])
"""
    package = tmp_path / "stream_filters"
    source = Path(stream_filters.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the way stops even root from making the cache folders.
    blocker = package / "__pycache__"
    blocker.touch()
    env = os.environ | {"HOME": str(blocker), "XDG_CACHE_HOME": str(blocker)}
    env.pop("NUMBA_CACHE_DIR", None)
    assert python(code, cwd=tmp_path, env=env) == ["compiling", "3.0"]
    blocker.unlink()
    assert python(code, cwd=tmp_path, env=env) == ["compiling", "3.0"]
    assert python(code, cwd=tmp_path, env=env) == ["3.0"]
