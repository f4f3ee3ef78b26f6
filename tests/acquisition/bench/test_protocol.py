import pytest

from acquisition.bench.protocol import Player, Protocol, Step, load_protocol
from acquisition.model.errors import UserError

TWO_STEPS = """
[[step]]
flashes = ["DA3 OD", 2]
wait_s = 60
interval_s = 10
cue_s = 0.5

[[step]]
flashes = ["flicker"]
wait_s = 1
interval_s = 0.25
repeat = 2
"""


def schedule(protocol):
    return [(event.at_s, event.label) for event in protocol.events()]


def test_yamashita_alternates_every_15_s_with_a_cue_1_s_ahead():
    protocol = load_protocol("Yamashita")
    events = schedule(protocol)
    assert events[:4] == [(4, "cue OD"), (5, "OD"), (19, "cue OS"), (20, "OS")]
    assert [label for _, label in events[1::2]] == ["OD", "OS"] * 8
    assert (protocol.count, protocol.duration_s) == (16, events[-1][0]) == (16, 230)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_steps_follow_each_other(tmp_path, encoding):
    (path := tmp_path / "mine.toml").write_text(TWO_STEPS, encoding, newline="\r\n")
    assert schedule(load_protocol(str(path))) == [
        (59.5, "cue DA3 OD"),
        (60, "DA3 OD"),
        (69.5, "cue 2"),
        (70, "2"),
        (71, "flicker"),
        (71.25, "flicker"),
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("interval_s = 10", "interval = 10", "Did you mean 'interval_s'"),
        ("interval_s = 10", "", "interval_s"),
        ("interval_s = 10", "interval_s = nan", "interval_s"),
        ("interval_s = 10", "interval_s = 0", "interval_s"),
        ("interval_s = 10", 'interval_s = "10"', "interval_s"),
        ("cue_s = 0.5", "cue_s = 10", "cue_s must be less than"),
        ("repeat = 2", "repeat = 0", "repeat.* step 2"),
        ('["flicker"]', "[]", "flashes"),
        ('["flicker"]', '["cue OD"]', "set cue_s"),
        ("[[step]]", "[[steps]]", "Did you mean 'step'"),
        (TWO_STEPS, "", r"\[\[step\]\]"),
        ("wait_s = 1\n", "wait_s = 1,5\n", "not valid TOML"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, cause):
    (path := tmp_path / "mine.toml").write_text(TWO_STEPS.replace(old, new))
    with pytest.raises(UserError, match=cause):
        load_protocol(str(path))


def test_an_unknown_name_lists_the_built_in_ones():
    with pytest.raises(UserError, match="yamashita"):
        load_protocol("yamasita")


def test_a_hold_up_puts_the_rest_off_instead_of_bunching_the_flashes():
    now_s, sent = 0.0, []

    def clock():
        nonlocal now_s
        now_s += 0.001
        return now_s

    def send(_):
        nonlocal now_s
        sent.append(now_s)
        now_s += 100 * (len(sent) == 2)

    player = Player(Protocol((Step(("OD",), 0.01, repeat=5, wait_s=0),)), send, clock)
    player.play()
    assert [sent[3] - sent[2], sent[4] - sent[3]] == pytest.approx([0.01, 0.01], abs=0.002)
    assert player.put_off_s == pytest.approx(100, abs=0.02)
