import threading

import pytest

from acquisition.bench.player import Player
from acquisition.bench.protocol import Protocol, Step, load_protocol
from acquisition.model.errors import UserError
from stream_filters.stimulus import Stimulus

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
        ("repeat = 2", "flicker_hz = 30", "leave interval_s out"),
        ("repeat = 2", "codes = [1, 2]", "one for each"),
        ("repeat = 2", 'adaptation = "dusk"', "adaptation"),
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


def test_a_steps_stimulus_is_in_its_markers(tmp_path):
    words = (
        'strength = 0.01\nadaptation = "dark"\n[[step]]\nflashes = [2]\nflicker_hz = 25\nrepeat = 2'
    )
    (path := tmp_path / "p.toml").write_text(f'[[step]]\nflashes = "OD"\ninterval_s = 1\n{words}')
    protocol = load_protocol(str(path))
    assert schedule(protocol) == [
        (5, "OD [dark-adapted 0.01 cd.s/m2]"),
        (10, "2 [25 Hz flicker]"),
        (10.04, "2 [25 Hz flicker]"),
    ]
    assert list(protocol.codes().values()) == [1, 2]


def test_the_built_in_steps_state_what_their_markers_say():
    for step in (*load_protocol("full-field").steps, *load_protocol("intensity-series").steps):
        stated = Stimulus.from_words(step.markers[0])
        for name in "strength", "background", "adaptation", "flicker_hz":
            assert getattr(stated, name) == getattr(step, name)


def test_orders_keep_the_adaptation_and_the_least_interval():
    now_s, sent = 0.0, []

    def send(event):
        sent.append(event.label)
        if not event.is_cue:
            player.stop()

    def later():
        nonlocal now_s
        now_s += 1

    player = Player(load_protocol("full-field"), send, lambda: now_s)
    now_s = 200
    player.pause()
    now_s = 500
    player.pause(False)
    assert player.wait_s == 700  # The eye went on adapting.
    player.skip()
    assert (player.coming.label, player.wait_s) == ("cue DA 3", 700)
    assert player.go() == 698
    now_s += 1
    threading.Timer(0.2, later).start()
    player.play()
    assert sent == ["cue DA 3", "DA 3"]
    now_s += 1
    player.repeat()
    assert (player.coming.number, player.wait_s) == (7, 9)
    player.skip()
    player.skip()
    assert (player.coming.step.name, player.wait_s) == ("LA 3", 600)
