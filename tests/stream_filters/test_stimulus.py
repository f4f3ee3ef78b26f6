import pytest

from stream_filters.markers import MarkerRules
from stream_filters.stimulus import TROLANDS, Stimulus


@pytest.mark.parametrize(
    ("words", "stated"),
    [
        ("DA3 OD", Stimulus("OD", 3, adaptation="dark")),
        ("DA 0,01", Stimulus(strength=0.01, adaptation="dark")),
        ("DA001", Stimulus(adaptation="dark")),
        ("LA 30 Hz", Stimulus(adaptation="light", flicker_hz=30)),
        ("LA 3 cd.s/m2 40 Hz Flicker", Stimulus(strength=3, adaptation="light", flicker_hz=40)),
        ("85 Td·s", Stimulus(strength=85, unit=TROLANDS)),
        ("scotopic -2.5 log cd.s/m2", Stimulus(adaptation="dark")),
        ("CW 150 cd/m2", Stimulus()),
        ("flash data 3, band 75-300 Hz", Stimulus()),
    ],
)
def test_only_what_the_words_state_is_taken(words, stated):
    assert Stimulus.from_words(words) == stated


@pytest.mark.parametrize("label", ["1", "DA 3", "LA 30 Hz"])
def test_a_marker_carries_its_stimulus_and_keeps_its_meaning(label):
    stimulus = Stimulus(None, 2.5e-5, background=30, adaptation="light", flicker_hz=28.3)
    marker = stimulus.marker(label)
    assert Stimulus.from_words(marker) == stimulus
    rules = MarkerRules((label, "2"), flashes=(label,))
    assert (rules.is_flash(marker), rules.eye(marker)) == (True, "OD")
