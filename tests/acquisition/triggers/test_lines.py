"""Trigger lines as real rigs have them. A report's number is on the project that it names."""

import numpy as np
import pytest

from acquisition.model.address import parse_address
from acquisition.triggers.lines import TriggerLine
from tests.hum import noise, spans

ONSETS = list(range(1500, 13_000, 1000))
BIOSEMI = -7208960


def read(values, label="line", options="", rate=1000):
    """The flashes and what was understood, which no chunking may change."""
    results = []
    for sizes in [len(values)], [1, 0, 7, 333]:
        line = TriggerLine(rate, label, parse_address(f"channel:x{options}", "--triggers"), False)
        found = [one for span in spans(len(values), sizes) for one in line.process(values[span])]
        results.append((found + line.flush(), line.understood()))
    assert results[0] == results[1]
    return results[0]


def pulses(rest, levels, width=20, onsets=ONSETS):
    values = np.full(14_000, float(rest))
    for onset, level in zip(onsets, np.resize(levels, len(onsets)), strict=True):
        values[onset : onset + width] = level
    return values


def frames(*arguments, **options):
    return [frame for frame, _ in read(*arguments, **options)[0]]


@pytest.mark.parametrize("width", [1, 20, 300])
@pytest.mark.parametrize(
    ("rest", "level", "size"),
    [
        (900, 200, 0),
        (900, 200, 3),
        (1, 0, 0),
        (3.3, 0.1, 0.01),
        (0, -5, 0),
        (200, 900, 3),
        (0, 1, 0),
    ],
)
def test_the_flash_is_the_edge_that_leaves_the_resting_level(rest, level, size, width):
    found, words = read(pulses(rest, level, width) + noise(14_000, size))
    assert [frame for frame, _ in found] == ONSETS
    assert words.startswith(f"12 flashes, {'falling' if level < rest else 'rising'} edges")


def test_edge_overrules_and_a_threshold_works_either_way():
    values = pulses(900, 200)
    assert frames(values, options=",edge=rising") == [onset + 20 for onset in ONSETS]
    assert frames(pulses(0, 1), options=",edge=falling") == [onset + 20 for onset in ONSETS]
    assert frames(values, options=",threshold=500") == ONSETS


@pytest.mark.parametrize(("dark_from", "is_clear"), [(3000, True), (4000, False)])
def test_a_screen_that_goes_dark_first_gives_no_flash_or_a_warning(caplog, dark_from, is_clear):
    values = pulses(20, 900, onsets=ONSETS[4:]) + noise(14_000)
    values[:dark_from] += 800
    assert frames(values) == [dark_from] * (not is_clear) + ONSETS[4:]
    assert ("unclear" in caplog.text) != is_clear


def test_long_pulses_from_a_low_rest_stay_rising():
    assert frames(pulses(0, 5.0, 900) + noise(14_000, 0.01)) == ONSETS


def test_a_line_that_is_as_long_low_as_high_says_that_it_is_unclear(caplog):
    read(pulses(900, 200, 1000, ONSETS[:1]) + noise(14_000))
    assert "edge=falling" in caplog.text


@pytest.mark.parametrize(("rest", "level"), [(10, 700), (700, 10)])
def test_a_pulsed_backlight_is_one_flash_and_flicker_stays_flicker(rest, level):
    backlit = [onset + lag for onset in ONSETS for lag in range(0, 50, 5)]
    values = pulses(rest, level, 2, backlit) + noise(14_000)
    found, words = read(values)
    assert [frame for frame, _ in found] == ONSETS
    assert "108 further pulses" in words
    assert frames(values, options=",holdoff_ms=0") == backlit
    flicker = list(range(1500, 5000, 33))
    assert frames(pulses(rest, level, 16, flicker) + noise(14_000)) == flicker
    assert frames(pulses(rest, level, 5, flicker), options=",holdoff_ms=50") == flicker[::2]


def test_biosemis_status_bits_are_no_flashes():
    values = BIOSEMI + pulses(0, [1, 2])
    values[3000:3100] -= 1 << 20
    values[7000:] += 1 << 22
    found, words = read(values, "Trig1")
    assert found == list(zip(ONSETS, ["1", "2"] * 6, strict=True))
    assert words == "12 flashes, rising edges, codes 1 and 2"


def labels(*arguments):
    found = read(*arguments)[0]
    assert [frame for frame, _ in found] == ONSETS
    return [label for _, label in found[:2]]


def test_a_status_word_with_a_pin_that_is_always_high():  # sccn/lsl_archived 116
    assert labels(-8191999 + pulses(0, [2, 4]), "Trig1") == ["3", "5"]


def test_codes_that_overflow_16_signed_bits():  # mne-python 2959
    assert labels(pulses(0, [-32765, 3]), "STI101") == ["32771", "3"]


@pytest.mark.parametrize("label", ["STI101", "line"])
def test_a_code_whose_bits_rise_a_sample_apart(label):  # mne-python 1102
    values = pulses(0, [17, 3])
    values[ONSETS[::2]] = 16
    assert labels(values, label) == ["17", "3"]


@pytest.mark.parametrize("label", ["STI101", "line"])
def test_codes_that_never_return_to_zero(label):  # mne-python 420 and 1641
    assert labels(pulses(0, [5, 3], 1000), label) == ["5", "3"]


def test_codes_that_a_files_scaling_has_put_a_hair_off():  # mne-python 4457
    assert labels(0.99999994 * pulses(0, [1, 4])) == ["1", "4"]


def test_a_port_that_is_pulled_up():
    assert labels(pulses(255, [254, 253])) == ["1", "2"]


@pytest.mark.parametrize("make", [lambda x: x, lambda x: np.round(512 + 0.15 * x)])
def test_noise_alone_gives_no_flash(make):
    for seed in range(3):
        assert frames(100 + make(noise(14_000, seed=seed))) == []


def test_a_real_photodiode_either_way_up(shared):
    path = shared / "recordings/hum/cyton-vep.csv"
    light = np.genfromtxt(path, delimiter=",", names=True)["photodiode"]
    upright = frames(light, rate=250)
    assert len(upright) == 64
    assert frames(np.r_[1000 - light[1], 1000 - light[1:]], rate=250) == upright
