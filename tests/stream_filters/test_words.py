import contextlib
import re
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_filters import (
    Comb,
    Graph,
    Highpass,
    Lowpass,
    Notch,
    Rls,
    SettingError,
    SubtractEyes,
    Toda,
)
from stream_filters.words import FILTERS, parse_filter
from tests.hum import EYES, noise


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("rls", Rls()),
        ("RLS:", Rls()),
        ("rls:taps=24,forgetting=0.996,mask_ms=200", Toda(24, 0.996, 200)),
        ("rls:mask-ms=0,taps=Auto", Toda("auto", mask_ms=0)),
        ("rls:forgetting=.999", Toda(forgetting=0.999)),
        (" Notch : Radius = 0.9 , harmonics=5.0, ", Notch(0.9, 5)),
        ("notch:width_hz=2Hz", Notch(width_hz=2)),
        ("comb:k=875e-3", Comb()),
        ("subtract_eyes:weight=auto", SubtractEyes("auto")),
        ("high-pass:hz=1", Highpass(1)),
        ("lowpass:hz=100 Hz,order=4", Lowpass(100, 4)),
    ],
)
def test_ordinary_spellings(word, expected):
    assert parse_filter(word) == expected


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("ntoch", "Did you mean notch?"),
        ("", "The filters are rls, notch"),
        ("notch,radius=0.9", "settings follow a colon"),
        ("notch:harmonic=3", "Did you mean harmonics?"),
        ("rls:tap=3", "Did you mean taps?"),
        ("none:k=1", "It takes none"),
        ("notch:3", "key=value"),
        ("comb:k=0,9", "takes a point"),
        ("comb:k=0.9,K=0.8", "twice"),
        ("comb:k=nan", "k must be a number"),
        ("comb:k=1", "from 0 to under 1, not 1"),
        ("notch:harmonics=2.5", "a whole number"),
        ("notch:harmonics=9", "from 1 to 8, not 9"),
        ("notch:harmonics=9", "set mains to 50"),
        ("notch:harmonics=0", "from 1 up"),
        ("notch:radius=1.2", "from 0 to under 1, not 1.2"),
        ("notch:radius=0.9,width_hz=2", "not both"),
        ("lowpass:hz=500", "under 500 Hz"),
        ("lowpass:hz=1kHz", "hz must be a number"),
        ("highpass:hz=0", "highpass: hz must be from"),
        ("highpass:order=9", "from 1 to 8"),
        ("rls:taps=many", "a whole number or auto"),
        ("rls:taps=1", "from 2 to 1024"),
        ("rls:forgetting=1.1", "from 0.9 to 1"),
        ("rls:taps=24,mask_ms=-1", "from 0 to"),
        ("subtract-eyes:weight=-1", "auto, or from 0 to 2"),
    ],
)
def test_a_mistake_is_answered_with_what_is_allowed(word, message):
    with pytest.raises(SettingError, match=re.escape(message)):
        Graph([word], 1000, EYES)


@given(st.floats(0, 0.999), st.integers(1, 99), st.randoms())
def test_case_spaces_and_order_do_not_matter(radius, harmonics, random):
    settings = [["radius", "=", repr(radius)], ["harmonics", "=", str(harmonics)]]
    random.shuffle(settings)
    pieces = ["notch", ":", *settings[0], ",", *settings[1]]
    word = "".join(
        random.choice([str.upper, str.title, str])(piece) + random.choice(["", " ", "\t"])
        for piece in pieces
    )
    assert parse_filter(word) == Notch(radius, harmonics)


keys = st.sampled_from(
    [field.name for form in (Toda, Notch, Comb, SubtractEyes, Lowpass) for field in fields(form)]
)
values = st.floats().map(str) | st.integers().map(str) | st.sampled_from(["auto", "1e999", "0.95"])
words = st.builds(
    lambda name, pairs: f"{name}:{','.join(map('='.join, pairs))}",
    st.sampled_from(list(FILTERS)),
    st.lists(st.tuples(keys, values | st.text(max_size=4)), max_size=2),
)


@settings(max_examples=400)
@given(words | st.text(), st.sampled_from([1, 100, 125, 250, 2000]))
def test_any_word_is_either_refused_or_gives_finite_output(word, rate):
    with contextlib.suppress(SettingError):
        graph = Graph([word], rate, EYES)
        assert np.isfinite(graph.process(noise((200, 2)), noise(200))).all()
        graph.status()
