"""BrainFlow's real drivers, against pretend boards."""

import contextlib
import os
import select
import time

import numpy as np
import psutil
import pytest
from pylsl import local_clock

from acquisition.boards import source as board
from acquisition.boards.source import BoardSource
from acquisition.model.errors import UserError
from tests.commands import running, wait_until
from tests.pretend_boards import Dongle, FreeEeg, Shield, frames_of, port_80, read_until


@contextlib.contextmanager
def streaming(name, pretend=None):
    with contextlib.closing(BoardSource(name, pretend and str(pretend.port))) as source:
        source.start()
        yield source


def drivers():
    return [each for each in psutil.Process().children() if "boards.driver" in str(each.cmdline())]


def past(frame):
    return lambda samples, _: frames_of(samples)[-1] >= frame


def assert_even(stamps, frames, rate_hz):
    """Each step is the right number of periods: to 0.2 ms, or to 0.2% over a long gap."""
    expected = np.diff(frames) / rate_hz
    np.testing.assert_allclose(np.diff(stamps), expected, atol=2e-4, rtol=2e-3)


def test_cyton_keeps_the_places_of_one_lost_packet_and_of_a_whole_cycle(tmp_path):
    lost = {12, *range(400, 656)}
    with Dongle(tmp_path, loses=lost.__contains__) as cyton, streaming("cyton", cyton) as source:
        samples, stamps = read_until(source, past(1000))
    frames = frames_of(samples)
    assert frames.tolist() == sorted(set(range(frames[-1] + 1)) - lost)
    np.testing.assert_allclose(samples, frames[:, None] + np.arange(1, 9), atol=0.02)
    assert_even(stamps, frames, 250)
    assert np.abs(stamps - cyton.time_of(frames)).max() < 0.015
    assert source.info.labels == tuple(f"ch{n}" for n in range(1, 9))
    assert (source.info.rate_hz, source.info.steady, source.info.trigger) == (250, True, None)
    assert cyton.commands[-1] == "s"
    assert not drivers()


def test_half_second_bursts_are_no_gap_and_a_second_ergline_finds_the_port_busy(tmp_path):
    with Dongle(tmp_path, burst_s=0.48) as cyton, streaming("cyton", cyton) as source:
        with pytest.raises(UserError, match="is busy"):
            BoardSource("cyton", str(cyton.port))
        samples, stamps = read_until(source, past(800))
    np.testing.assert_allclose(np.diff(stamps), 0.004, atol=2e-4)
    assert np.abs(stamps - cyton.time_of(frames_of(samples))).max() < 0.05


def test_a_digital_pin_is_a_trigger_locked_to_the_samples(tmp_path):
    name = "cyton:channels=OD+OS,gain=4,trigger=D11"
    cyton = Dongle(tmp_path, light=lambda frames: 900 * (frames % 50 == 7))
    with cyton, streaming(name, cyton) as source:
        samples, _ = read_until(source, past(150))
    assert source.info.labels == ("OD", "OS", "D11")
    assert source.info.trigger == "D11"
    assert [(each.kind, each.rail) for each in source.info.channels] == [
        *[("signal", 1_125_000)] * 2,
        ("trigger", None),
    ]
    assert {"x1020110X", "x8160000X", "/3"} <= set(cyton.commands)
    frames = np.arange(len(samples))
    np.testing.assert_allclose(samples[:, 1], frames + 2, atol=0.1)
    np.testing.assert_array_equal(samples[:, 2], frames % 50 == 7)


def test_daisy_loses_a_row_with_an_odd_packet_and_half_a_row_with_an_even_one(tmp_path):
    daisy = Dongle(tmp_path, daisy=True, loses={101, 200}.__contains__)
    with daisy, streaming("cyton-daisy", daisy) as source:
        samples, stamps = read_until(source, past(600))
    packets = frames_of(samples)
    assert packets.tolist() == [n for n in range(1, packets[-1] + 1, 2) if n != 101]
    assert_even(stamps, packets, 250)
    expected = packets - 1.0 + 9
    expected[packets == 201] = np.nan
    np.testing.assert_allclose(samples[:, 8], expected, atol=0.02)


@pytest.mark.parametrize(
    ("name", "rate_hz", "inputs"),
    [("cyton-wifi:rate_hz=4000,gain=8", 4000, 8), ("cyton-daisy-wifi", 1000, 16)],
)
def test_wifi_shield(name, rate_hz, inputs):
    shield = Shield(daisy=inputs == 16, loses=lambda packet: packet % 700 in (300, 301, 302))
    with shield, streaming(name, shield) as source:
        samples, stamps = read_until(source, past(2 * rate_hz))
    frames = frames_of(samples)
    assert source.info.rate_hz == shield.rate_hz == rate_hz
    np.testing.assert_allclose(samples, frames[:, None] + np.arange(1, inputs + 1), atol=0.1)
    assert set(np.diff(frames)) == {1, 4}
    np.testing.assert_array_equal(np.round(np.diff(stamps) * rate_hz), np.diff(frames))
    assert_even(stamps, frames, rate_hz)
    assert shield.commands[-1] == "s"


def test_ganglion_with_the_shield():
    shield = Shield(speed=1.6, loses=lambda packet: packet % 700 in (300, 301, 302))
    shield.wrap = 201
    with shield, streaming("ganglion-wifi", shield) as source:
        samples, stamps = read_until(source, lambda samples, _: len(samples) > 2000)
    frames = frames_of(samples * 187_500 / source.info.channels[0].rail)
    assert set(np.diff(frames)) == {1, 4}
    np.testing.assert_array_equal(np.round(np.diff(stamps) * 1600), np.diff(frames))


def test_freeeeg32(tmp_path):
    pretend = FreeEeg(tmp_path, loses=lambda packet: packet % 100 == 50)
    with pretend, streaming("freeeeg32", pretend) as source:
        samples, stamps = read_until(source, lambda samples, _: len(samples) > 500)
    assert samples.shape[1] == 32
    assert set(np.diff(frames_of(samples))) == {1, 2}
    assert_even(stamps, frames_of(samples), 512)


def test_a_shield_that_hangs_up_is_reconnected_on_the_chosen_port():
    with Shield() as shield:
        with contextlib.closing(BoardSource("cyton-wifi", "127.0.0.1:16543")) as source:
            source.start()
            before, _ = read_until(source, past(700))
            shield.hang_up()
            after, stamps = read_until(source, past(4000))
        assert shield.data_port == 16543
    assert frames_of(after)[0] > frames_of(before)[-1]
    assert np.abs(stamps - shield.time_of(frames_of(after))).max() < 0.03


def test_a_board_that_stops_for_three_seconds_resumes_with_its_gap(tmp_path):
    cyton = Dongle(tmp_path, loses=lambda packet: 250 <= packet < 1000)
    with cyton, streaming("cyton", cyton) as source:
        samples, stamps = read_until(source, past(1200))
    frames = frames_of(samples)
    assert np.diff(frames).min() == 1
    assert np.diff(frames).max() >= 751
    np.testing.assert_allclose(np.diff(stamps), np.diff(frames) / 250, atol=0.03)


def test_a_board_that_stalls_is_reset(tmp_path):
    with Dongle(tmp_path) as cyton, streaming("cyton", cyton) as source:
        read_until(source, past(150))
        cyton.streaming = False
        samples, stamps = read_until(source, past(1000))
    assert cyton.commands.count("b") == 2
    assert np.abs(stamps - cyton.time_of(frames_of(samples))).max() < 0.03


def test_a_board_left_streaming_is_stopped_first(tmp_path):
    with Dongle(tmp_path) as cyton:
        cyton.replies["v"] = "OpenBCI$$$"  # Deaf to the reset, as when the radio is full.
        cyton.obey("b")
        with streaming("cyton", cyton) as source:
            samples, _ = read_until(source, lambda samples, _: len(samples) > 100)
    assert set(np.diff(frames_of(samples))) == {1}


@pytest.mark.parametrize(
    ("name", "replies", "message"),
    [
        ("cyton", {"d": "Failure: Communications timeout$$$"}, "Switch the board on"),
        ("cyton:trigger=A5", {"/2": "Failure: too few chars$$$"}, "refused the command '/2'"),
        ("cyton-daisy", {}, "has no Daisy"),
    ],
)
def test_a_board_that_cannot_be_set_up_gives_one_line(tmp_path, name, replies, message, capfd):
    with Dongle(tmp_path) as cyton:
        cyton.replies = replies
        with pytest.raises(UserError, match=message) as caught:
            BoardSource(name, str(cyton.port))
    assert str(cyton.port) in str(caught.value)
    assert "\n" not in str(caught.value)
    assert "b" not in cyton.commands
    assert capfd.readouterr() == ("", "")
    assert not drivers()


def test_no_shield_at_the_address():
    with (
        port_80(),
        pytest.raises(UserError, match=r"cyton-wifi on 127\.0\.0\.1 .* check the address"),
    ):
        BoardSource("cyton-wifi", "127.0.0.1")


def test_synthetic_board_by_its_brainflow_name_recovers_from_a_crashed_driver():
    with streaming("SYNTHETIC_BOARD") as source:
        samples, stamps = read_until(source, lambda samples, _: len(samples) > 100)
        drivers()[0].kill()
        killed_s = local_clock()
        _, later = read_until(source, lambda _, stamps: stamps[-1] > killed_s + 1)
    assert samples.shape[1] == 16
    assert samples.std(axis=0).min() > 1
    assert np.diff(np.append(stamps, later)).min() > 0.003


def test_the_backlog_is_bounded_and_its_overflow_told(monkeypatch, caplog):
    monkeypatch.setattr(board, "BACKLOG_S", 0.2)
    with streaming("synthetic") as source:
        read_until(source, lambda *_: True)
        time.sleep(1.5)
        block = source.read(10)
    assert len(block.stamps) < 250
    assert "fell behind the board, and dropped" in caplog.text


@pytest.mark.parametrize("name", ["ganglion", "muse-2-bled", "shimmer3"])
def test_a_driver_with_no_pretend_board_at_least_speaks_to_its_port(tmp_path, name):
    far, near = os.openpty()
    try:
        with running(tmp_path, "run", "--source", name, "--port", os.ttyname(near)) as job:
            wait_until(lambda: select.select([far], [], [], 0)[0] or job.process.poll() is not None)
            assert select.select([far], [], [], 0)[0], job.output
            assert os.read(far, 100)
    finally:
        os.close(far)
        os.close(near)
