import argparse
import contextlib
import json
import os
from pathlib import Path

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition import start_run
from acquisition.bench import choices
from acquisition.cli.options import add_settings, keywords
from acquisition.model.address import Address, parse_address
from acquisition.model.errors import UserError
from acquisition.settings.definitions import BenchSettings, ReportSettings, RunSettings
from acquisition.settings.schema import options_of
from acquisition.settings.toml import read_toml
from viewers.bench_state import Setup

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


def test_an_argument_of_false_wins_over_the_file(tmp_path):
    (config := tmp_path / "s.toml").write_text("overwrite = true")
    (taken := tmp_path / "taken.xdf").write_text("kept")
    options = {"config": config, "record": taken}
    with pytest.raises(UserError, match="exists"), start_run("lsl:x", **options, overwrite=False):
        pass
    assert taken.read_text() == "kept"
    assert from_flags(RunSettings, "--config", str(config)).overwrite


def from_flags(settings, *words):
    add_settings(parser := argparse.ArgumentParser(), settings)
    return settings().with_arguments(keywords(parser.parse_args(words)))


def test_flags_files_and_keywords_spell_a_setting_alike(tmp_path):
    words = "--filter", "notch", "--sweep-ms=-50,300", "--causal", "--rate", "500"
    (config := tmp_path / "s.toml").write_text(
        'filter = "notch"\nsweep-ms = [50, 300]\ncausal = true\nrate = 500'
    )
    meant = ReportSettings(500, filters=("notch",), sweep_ms=(50, 300), causal=True)
    assert from_flags(ReportSettings, *words) == meant
    assert ReportSettings().with_arguments({"config": config}) == meant
    assert ReportSettings().with_arguments(meant.values()) == meant
    assert meant.with_arguments({"reference": False, "port": False}) == meant


def test_the_bench_json_of_867f12d_is_read_and_written_as_it_was():
    stored = {
        **dict.fromkeys(("subject", "note", "folder", "pulse", "left_eye"), ""),
        **{"source": "cyton", "port": "COM3", "inputs": "R, L", "bipolar": True, "right_eye": "R"},
        **{"subtract": True, "triggers": "channel:A5", "protocol": "yamashita"},
        "more": {"filters": ["notch"], "mains": "60"},
    }
    path = Path(os.environ["XDG_CONFIG_HOME"], "ergline", "bench.json")
    if os.name == "nt":
        path = Path(os.environ["APPDATA"], "ergline", "bench.json")
    path.parent.mkdir()
    path.write_text(json.dumps(stored))
    settings = choices.remembered()
    assert choices.as_setup(settings) == Setup(**stored)
    assert choices.run_settings(settings, "p") == RunSettings(
        source="cyton:channels=R+L,bipolar=true,trigger=A5",
        port="COM3",
        triggers="channel:A5,names=lsl:p",
        filters=("notch", "subtract-eyes:weight=auto"),
        mains="60",
        eyes=("R", "OS"),
    )
    choices.remember(settings.updated({"subject": "S01", "record": "x.xdf"}))
    assert json.loads(path.read_text()) == stored


def test_the_form_gives_back_what_it_shows_and_more_stands_for_its_keys():
    settings = choices.with_flags(BenchSettings(), {"eyes": "R,L", "mains": 60, "subject": "S01"})
    form = {field.name: field.value for field in choices.form_of(settings)}
    assert (form["right_eye"], form["triggers"], form["port"]) == ("R", "protocol", "")
    again = choices.with_choices(settings, form | {"subject": " "})
    assert (again.mains, again.left_eye, again.subject) == ("60", "L", None)
    released = msgspec.structs.asdict(Setup(more={"mains": 60, "subject": "S01"}))
    assert (
        choices.with_choices(BenchSettings(), released).values().items()
        >= {
            "mains": "60",
            "subject": "S01",
        }.items()
    )
