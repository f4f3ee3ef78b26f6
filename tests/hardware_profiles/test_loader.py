import contextlib
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hardware_profiles import Counter, ProfileError, brainflow_names, built_in_names, load

RIG = """\
base = "cyton-wifi"
rate_hz = 2000
gain = 12
channels = ["OD", "Ös", { input = 8, label = "mains", kind = "reference", gain = 1 }]
pins = { a5 = "photodiode" }
trigger = "photodiode"
"""


@pytest.fixture
def load_text(tmp_path):
    def from_text(text, encoding="utf-8"):
        path = tmp_path / "rig.toml"
        path.write_bytes(text.encode(encoding))
        return load(path)

    return from_text


@pytest.mark.parametrize(
    ("name", "board_id", "rate_hz", "channels", "rows"),
    [
        ("cyton", 0, 250, 8, 24),
        ("cyton-daisy", 2, 125, 16, 32),
        ("ganglion", 1, 200, 4, 15),
        ("cyton-wifi", 5, 1000, 8, 24),
        ("cyton-daisy-wifi", 6, 1000, 16, 32),
        ("ganglion-wifi", 4, 1600, 4, 25),
        ("freeeeg32", 17, 512, 32, 35),
        ("ant-neuro", 25, 2000, 9, 14),
        ("synthetic", -1, 250, 16, 32),
        ("callibri-emg", 10, 1000, 1, 4),
    ],
)
def test_boards(name, board_id, rate_hz, channels, rows):
    profile = load(name)
    assert (profile.board_id, profile.rate_hz, profile.row_count) == (board_id, rate_hz, rows)
    assert len(profile.channels) == channels
    assert (profile.channels[0].row, profile.counter_row, profile.time_row) == (1, 0, rows - 2)


def test_every_board_loads_unless_it_has_no_voltage_inputs():
    refusals = []
    for name in built_in_names() + brainflow_names():
        try:
            load(name)
        except ProfileError as error:
            refusals.append(str(error))
    assert len(refusals) < 4
    assert all("no voltage inputs" in refusal for refusal in refusals)


@pytest.mark.parametrize("name", ["CYTON_DAISY_BOARD", "BoardIds.CYTON_DAISY_BOARD", "Cyton_Daisy"])
def test_brainflows_name_gives_the_built_in_profile(name):
    assert load(name) == load("cyton-daisy")


def test_another_board_takes_what_is_known_of_its_family():
    ant = load("ANT_NEURO_EE_225_BOARD")
    assert (ant.channels[0].unit, ant.rate_hz, len(ant.channels)) == ("volts", 16000, 89)
    assert (ant.trigger, ant.channels[-1].row, ant.counter) == ("trigger", 91, Counter())
    assert load("gforce-dual").channels[0].unit == "counts"
    assert load("muse-2").labels == ("TP9", "AF7", "AF8", "TP10")
    assert load("unicorn").counter is None


def test_a_file_sets_the_rate_before_the_gains_and_powers_down_the_rest(load_text):
    rig = load_text(RIG)
    assert [(each.label, each.row, each.kind, each.rail) for each in rig.channels] == [
        ("OD", 1, "signal", 375_000),
        ("Ös", 2, "signal", 375_000),
        ("mains", 8, "other", 4_500_000),
        ("photodiode", 19, "trigger", None),
    ]
    assert (rig.name, rig.trigger) == ("rig", "photodiode")
    unused = [f"x{number}160000X" for number in range(3, 8)]
    assert rig.commands == ("c", "~3", "c", "x1050110X", "x2050110X", *unused, "x8000000X", "/2")


def test_a_bipolar_input_leaves_the_common_reference(load_text):
    rig = load_text('base = "cyton-daisy"\nchannels = [{ input = 9, label = "E", bipolar = true }]')
    assert "xQ060100X" in rig.commands[-1]
    assert load("cyton:channels=OD+OS,bipolar=true").commands[-1].startswith("x1060100Xx2060100X")


def test_a_pin_gives_no_triggers_unless_it_is_named_for_them(load_text):
    rig = load_text('base\xa0= "cyton"\npins = { A6 = "mains" }')
    assert (rig.labels[-1], rig.trigger) == ("mains", None)


def test_a_trigger_may_be_an_amplifier_input():
    rig = load("cyton:channels=OD+light,trigger=light")
    assert (rig.trigger, rig.channels[1].kind) == ("light", "trigger")
    assert rig.commands[-1].startswith("x2060000X")


@pytest.mark.parametrize(("pin", "row"), [("A7", 29), ("d11", 21), ("D17", 24), ("D18", 26)])
def test_a_daisys_pins(pin, row):
    assert load(f"cyton-daisy:trigger={pin}").channels[-1].row == row


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_windows_editors(load_text, encoding, newline):
    assert load_text(RIG.replace("\n", newline), encoding) == load_text(RIG)


def test_a_code_page_is_not_guessed(load_text):
    with pytest.raises(ProfileError, match=r"line 4 is not UTF-8\. Save it as UTF-8"):
        load_text(RIG, "cp1252")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("gian = 12", "no key 'gian'. Did you mean gain?"),
        ('channels = [{ lable = "OD" }]', "no key 'lable'. Did you mean label?"),
        ('driver = { mac = "x" }', "no key 'mac'"),
        ("gain = 10", "no gain 10. Choose from 1, 2, 4, 6, 8, 12, 24"),
        ('gain = "high"', "gain is wrong"),
        ("rate_hz = nan", "rate_hz is wrong"),
        ("rate_hz = 1000", "cannot send 1000 Hz. Set rate_hz to 250"),
        ("channels = []", "channels is empty"),
        ('channels = ["a", "a"]', "two channels are labelled 'a'"),
        ('channels = ["a", { input = 1, label = "b" }]', "input 1 is listed twice"),
        ('channels = [{ input = 9, label = "b" }]', "has inputs 1 to 8"),
        ('trigger = "A9"', "Its pins are A5, A6, A7, D11"),
        ('pins = { A5 = "a", D12 = "b" }', "analog or digital pins, not both"),
        ('board = "CYTOON"', "no board 'CYTOON'"),
        ("gain = “12”", "line 2"),
    ],
)
def test_a_mistake_in_a_file_names_the_file_and_the_cause(load_text, line, message):
    with pytest.raises(ProfileError, match=rf"rig\.toml: .*{re.escape(message)}"):
        load_text(f'base = "cyton"\n{line}')


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ganglon", "Did you mean ganglion?"),
        ("missing.toml", "cannot read it"),
        ("cyton:trigger", "give trigger one value"),
        ("cyton-wifi:trigger=A7", "Its pins are A5, A6, D11"),
        ("ganglion:gain=2", "cannot set gain"),
        ("muse-2:rate_hz=1000", "cannot set this board's rate"),
    ],
)
def test_a_mistake_in_a_name(name, message):
    with pytest.raises(ProfileError, match=re.escape(message)):
        load(name)


@given(st.sampled_from(["", "cyton:", "cyton:gain=", "cyton:channels="]), st.text(max_size=300))
def test_any_words_give_a_profile_or_a_profile_error(start, rest):
    with contextlib.suppress(ProfileError):
        assert load(start + rest).channels


def test_the_examples_in_the_docs_load(load_text):
    pages = (Path(__file__).parents[2] / "docs" / name for name in ("boards.md", "wiring.md"))
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    examples = re.findall(r"```toml\n(.*?)```", text, re.S)
    names = re.findall(r"--source (\w[\w-]*:[^\s`]+)", text)
    assert len([*map(load_text, examples), *map(load, names)]) > 4


def test_a_ganglions_firmware_is_asked_for_whatever_else_the_driver_is_told(tmp_path):
    (tmp_path / "rig.toml").write_text('base = "ganglion-native"\n[driver]\ntimeout = 5\n')
    assert load(tmp_path / "rig.toml").driver == {"other_info": "fw:auto", "timeout": 5}


def test_a_daisy_is_turned_off_after_the_rate_command_that_turns_it_on():
    assert load("cyton-wifi").commands[1:3] == ("~4", "c")
    assert "c" not in load("cyton-daisy-wifi").commands


def test_what_the_drivers_do_is_in_the_profiles():
    assert {load(name).channels[0].unit for name in ("shimmer3", "enophone")} == {"counts"}
    assert [load(name).release_s for name in ("ganglion", "muse-2016", "cyton")] == [2, 4, 0]
    assert (load("muse-s").channels[0].rail, load("muse-s-athena").counter) == (1000, None)
    assert load("ganglion-wifi").counter.wrap == 201
