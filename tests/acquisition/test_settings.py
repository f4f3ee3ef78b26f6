import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.model.address import Address, parse_address
from acquisition.model.errors import UserError
from acquisition.settings.definitions import RunSettings
from acquisition.settings.schema import options_of
from acquisition.settings.toml import read_toml

PLAIN = 'filters = ["notch"]\nmains = 50\neye_codes = [1, 2]\nname = "Büro"\nlocal = true\n'
MEANT = RunSettings(filters=("notch",), mains="50", eye_codes=("1", "2"), name="Büro", local=True)


def read(folder, data):
    (folder / "s.toml").write_bytes(data)
    return RunSettings().updated(read_toml(folder / "s.toml"), "s.toml")


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace("\n", "\r").encode(),
        'Filter = "notch"\nMAINS = "50 Hz"\neye-codes="1, 2"\nname="Büro"\nlocal=true'.encode(),
    ],
)
def test_ordinary_spellings_give_the_same_settings(tmp_path, data):
    assert read(tmp_path, data) == MEANT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (PLAIN.encode("cp1252"), "Save it as UTF-8"),
        (b"mains = auto", "line 1"),
        (b"mainz = 50", "Did you mean 'mains'"),
        (b"mains = 55", "mains in s.toml must be auto, 50 or 60"),
        (b'view = "no"', "true or false"),
        (b'filter = "rls"\nfilters = "notch"', "twice"),
        (b"filters = []", "empty list"),
        (b'eyes = "OD"', "A,B"),
        (b'record = "C:\\temp\\new.xdf"', "'single' quotes"),
        (b"duration = nan", "must be a number"),
        (b'unit = "furlong"', "V, mV, uV or nV"),
        (b"#" * 2_000_000, "too long"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, data, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, data)


values = st.recursive(
    st.text() | st.integers() | st.floats() | st.booleans(), st.lists, max_leaves=3
)


@given(st.dictionaries(st.sampled_from(list(options_of(RunSettings))), values, max_size=2))
def test_settings_are_refused_or_survive_a_recording(data):
    with contextlib.suppress(UserError):
        settings = RunSettings().updated(data)
        assert RunSettings().updated(settings.cleaning()).cleaning() == settings.cleaning()


@pytest.mark.parametrize(
    ("word", "address"),
    [
        ("lsl:a:b, c", Address("a:b, c")),
        ("LSL: m , Delay-ms = -2.5,host=pc", Address("m", delay_ms=-2.5, host="pc")),
        ("channel:=1+1,threshold=50", Address("=1+1", "channel", threshold=50)),
    ],
)
def test_addresses(word, address):
    assert parse_address(word, "--triggers") == address
