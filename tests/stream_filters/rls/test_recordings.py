"""Real recordings, and scenes made of real parts."""

import importlib
import runpy
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from stream_filters import Graph, clean_two_sided
from tests.bench_scenes import background, canceller


def line_db(samples, rate, hz):
    """Each channel's power within 0.5 Hz of a line, over the floor 2 to 6 Hz away."""
    bins_hz, power = signal.welch(samples[6 * rate :], rate, nperseg=4 * rate, axis=0)
    away = np.abs(bins_hz - hz)
    floor = np.median(power[(away >= 2) & (away <= 6)], axis=0)
    return 10 * np.log10(power[away <= 0.5].mean(axis=0) / floor)


@pytest.mark.parametrize(
    ("name", "skip", "channels", "rate", "lines_hz"),
    [
        ("hum/cyton-vep.csv", 1, 8, 250, [59.92, 119.84]),
        ("openbci/cyton-gui-v4.txt", 6, 8, 250, [59.92, 119.84, 70.24]),
        ("hum/ecg.csv", 1, 3, 1000, [50.03, 150.1, 250.15, 350.2]),
    ],
)
def test_no_line_is_left_and_no_hole_is_dug(shared, name, skip, channels, rate, lines_hz):
    path = shared / "recordings" / name
    raw = np.loadtxt(path, delimiter=",", skiprows=skip, usecols=range(1, channels + 1))
    cleaned = canceller(rate, channels).process(raw)
    for hz in lines_hz:
        assert np.abs(line_db(cleaned, rate, hz)).max() < 4
    before, after = line_db(raw, rate, lines_hz[0]), line_db(cleaned, rate, lines_hz[0])
    assert (before - after)[before > 35].min(initial=99) > 30


@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize("waveform", ["control_DA3", "control_LA3"])
def test_a_human_erg_without_hum_is_not_changed(shared, waveform, marked):
    table = np.genfromtxt(shared / "recordings/erg/human-flash.csv", delimiter=",", names=True)
    raw, flashes = background(2500, 30, 1), range(5000, 70000, 2500)
    for flash in flashes:
        raw[flash - 49 :][: len(table), 0] += table[waveform]
    cleaned = canceller(2500, 1, flashes=flashes if marked else ()).process(raw)
    np.testing.assert_allclose(cleaned, raw, rtol=0, atol=0.05)


@pytest.mark.parametrize("seed", [None, 12])
@pytest.mark.parametrize(
    "name", ["reference", "no-reference", "cone-60hz", "rough", "flicker", "no-hum"]
)
def test_human_ergs_on_a_real_grid_stay_within_their_limits(shared, name, seed):
    scenes = runpy.run_path(str(shared / "scenes.py"))
    recipe = scenes["RECIPES"][name]
    scene = scenes["build"](replace(recipe, seed=seed or recipe.seed))
    stage = canceller(recipe.rate, flashes=scene.flashes, delay_ms=0)
    if recipe.reference:
        stage.add_reference(0, scene.reference)
    errors = scenes["score"](scene, stage.process(scene.measured))
    assert np.less(errors, scenes["LIMITS"][name]).all(), errors


@pytest.mark.parametrize("two_sided", [False, True])
def test_real_and_moving_hum_stay_within_their_limits(shared, monkeypatch, two_sided):
    monkeypatch.syspath_prepend(shared)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    real_hum = importlib.import_module("real_hum")
    for name in real_hum.names():
        case = real_hum.build(real_hum.load(name), real_hum.TASKS["cone"])
        triggers = [(flash, "flash") for flash in case.flashes]
        if two_sided:
            cleaned = clean_two_sided(case.measured, case.rate, triggers)
        else:
            labels = ["OD", "OS"][: case.measured.shape[1]]
            cleaned = Graph("rls", case.rate, labels, late_ms=0).process(
                case.measured, None, triggers
            )
        errors = real_hum.score(case, cleaned)
        assert np.less(errors, real_hum.limits(name, two_sided)).all(), (name, errors)
