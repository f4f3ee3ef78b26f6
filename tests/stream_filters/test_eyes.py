import numpy as np
import pytest

from stream_filters import Graph, SettingError
from tests.hum import EYES, feed, noise, response

RATE = 1000


def follow(triggers, **options):
    """`flashed-other` for six frames in which OD is 5 and OS is 1."""
    graph = Graph(["subtract-eyes"], RATE, EYES, **options)
    return graph.process([[5, 1]] * 6, triggers=triggers)[:, 4].tolist()


def test_the_added_channels():
    graph = Graph(
        ["subtract-eyes:weight=0.5"], RATE, ["l", "x", "r"], eyes=["R", "L"], triggered=False
    )
    assert graph.labels == ("l", "x", "r", "OD-OS", "OS-OD")
    assert graph.process([[2, 7, 10]]).tolist() == [[2, 7, 10, 9, -3]]


def test_it_follows_the_eye_that_was_last_named():
    assert follow([(4, "OS"), (1, "cue OD"), (2, "flash")]) == [3, 4, 4, 4, -4, -4]
    assert follow([(0, 2), (3, 1.0)], eye_codes=(1, 2)) == [-4, -4, -4, 4, 4, 4]
    assert follow([(0, "OD"), (3, "check OS")], flashes=["OD", "OS"]) == [4] * 6


@pytest.mark.parametrize("label", ["OU", "both", "OD OS", "cue OD+OS"])
def test_a_flash_to_both_eyes_is_never_subtracted(label):
    assert follow([(0, "OD"), (3, label)]) == [4, 4, 4, 3, 3, 3]


def test_a_late_marker_acts_on_arrival_unless_a_later_one_has():
    graph = Graph(["subtract-eyes"], RATE, EYES)
    graph.process([[5, 1]] * 9)
    assert graph.process([[5, 1]], triggers=[(6, "OS")])[0, 4] == -4
    assert graph.process([[5, 1]], triggers=[(2, "OD"), (50, "OD")])[0, 4] == -4
    graph.skip(100)
    assert graph.process([[5, 1]])[0, 4] == 4


def test_flashes_that_name_no_eye_are_pointed_out():
    graph = Graph(["subtract-eyes"], RATE, EYES)
    graph.process([[5, 1]], triggers=[(0, "flash")])
    assert "named an eye" in graph.status().warnings[0]
    graph.process([[5, 1]], triggers=[(1, "OD")])
    assert not graph.status().warnings


@pytest.mark.parametrize(
    ("labels", "message"),
    [(["OD", "Fp2"], "'OS', and finds 0 among 'OD', 'Fp2'"), ([*EYES, "OD-OS"], "already")],
)
def test_unfit_channels_are_refused(labels, message):
    with pytest.raises(SettingError, match=message):
        Graph(["subtract-eyes"], RATE, labels)


def test_every_response_is_upright_when_the_eyes_alternate():
    flashes = np.arange(2000, 20_000, 2000)
    eyes = [response(RATE, 20_000, flashes[side::2]) for side in (0, 1)]
    samples = np.column_stack(eyes) + noise((20_000, 1), 80)
    triggers = [(at - 1000, f"cue {EYES[i % 2]}") for i, at in enumerate(flashes)]
    triggers += [(at, EYES[i % 2]) for i, at in enumerate(flashes)]
    out = feed(Graph(["subtract-eyes"], RATE, EYES), samples, [37], triggers=triggers)
    np.testing.assert_allclose(out[1000:, 4], sum(eyes)[1000:], atol=1e-9)


def fitted(samples, triggers=()):
    samples = samples + np.array([35_000, -28_000])
    graph = Graph(["subtract-eyes:weight=auto"], RATE, EYES)
    return graph.process(samples, triggers=triggers)[:, 2:4]


def test_auto_fits_each_eyes_share_of_the_common_noise():
    out = fitted(noise((20_000, 2)) + noise((20_000, 1), 30, seed=1) * [0.6, 1.0])
    np.testing.assert_allclose(
        out[2000:].std(axis=0), [np.hypot(1, 0.6), np.hypot(1, 1 / 0.6)], rtol=0.05
    )


@pytest.mark.parametrize("other", [0, 1, 10])
def test_auto_adds_nothing_to_independent_noise(other):
    samples = noise((20_000, 2), 5) * [1, other]
    assert fitted(samples)[:, 0].std() < 1.01 * samples[:, 0].std()


def test_auto_does_not_let_blinks_add_noise_to_the_time_between_them():
    t = np.arange(30_000) / RATE
    samples = noise((30_000, 2), 5) + 400 * np.exp(-(((t % 5 - 2) / 0.08) ** 2))[:, None]
    assert fitted(samples)[23_000:26_000, 0].std() < 1.03 * 5


def test_auto_does_not_learn_from_responses_even_with_late_markers():
    flashes = range(500, 19_000, 600)
    samples = noise((20_000, 2)) + response(RATE, 20_000, flashes)[:, None]
    graph = Graph(["subtract-eyes:weight=auto"], RATE, EYES)
    out = [
        graph.process(samples[at : at + 100], triggers=[(at - 200, "OU")] * (at - 200 in flashes))
        for at in range(0, 20_000, 100)
    ]
    assert np.ptp(np.concatenate(out)[:, 2] - samples[:, 0]) < 3
