"""`ergline run` on pretend boards, read by a plain pylsl inlet."""

import contextlib
import json
import re
import signal
import time

import numpy as np
import psutil
import pylsl
import pytest

from tests.commands import ergline, running, unique, wait_until
from tests.lsl_peers import Reader, line_uv
from tests.pretend_boards import Dongle, Shield


def humming(frames, rate_hz):
    """500 µV at 59.92 Hz on 20 mV, with a little noise."""
    hum = 500 * np.sin(2 * np.pi * 59.92 * frames[:, None] / rate_hz + np.arange(16))
    return 20_000 + hum + np.random.default_rng(frames[0]).normal(0, 1, hum.shape)


@contextlib.contextmanager
def run_on(folder, board, source, *words):
    name = unique("board")
    with board, running(folder, "run", "--source", source, "--port", board.port, "--name", name,
                        *words) as run:  # fmt: skip
        run.wait_for("Publishing")
        yield run, name


@pytest.mark.parametrize(
    ("source", "rate_hz", "inputs"),
    [("cyton", 250, 8), ("cyton-daisy", 125, 16), ("cyton-wifi:rate_hz=2000", 2000, 8)],
)
def test_hum_goes_and_the_offset_stays_on_even_stamps(tmp_path, source, rate_hz, inputs):
    options = {"signal": humming, "loses": lambda packet: packet % 310 in (100, 101)}
    wifi = "wifi" in source
    board = Shield(**options) if wifi else Dongle(tmp_path, daisy=inputs == 16, **options)
    with run_on(tmp_path, board, source) as (_, name):
        reader, events = Reader(name), Reader(f"{name}-events")
        samples, stamps = reader.take(8 * rate_hz)
        gaps = set(events.texts())
    assert (reader.info.nominal_srate(), reader.info.channel_count()) == (rate_hz, inputs)
    np.testing.assert_allclose(np.diff(stamps), 1 / rate_hz, atol=2e-4)
    settled = samples[5 * rate_hz :]
    assert line_uv(settled, rate_hz, 59.92).max() < 3
    assert np.abs(settled - 20_000).max() < 15
    np.testing.assert_allclose(settled.mean(axis=0), 20_000, atol=1)
    assert gaps == {"gap: 1 lost" if inputs == 16 else "gap: 2 lost"}


def test_a_photodiode_on_a_pin_gives_triggers_on_their_samples_and_256_lost_are_a_gap(tmp_path):
    cyton = Dongle(
        tmp_path,
        light=lambda frames: 30 + 600 * (frames % 200 // 5 == 20),
        loses=lambda packet: 1110 <= packet < 1366,
    )
    with run_on(tmp_path, cyton, "cyton:channels=OD+OS,trigger=A5", "--filter=none") as (_, name):
        reader, events = Reader(name), Reader(f"{name}-events")
        wait_until(lambda: reader.take(1)[0][-1, 0] > 1800)
        (samples, stamps), (labels, times) = reader.take(1), events.take(1)
    assert reader.info.get_channel_labels() == ["OD", "OS", "A5"]
    is_gap = labels[:, 0] == "gap: 256 lost"
    assert is_gap.sum() == 1
    frames = [round(samples[np.abs(stamps - at).argmin(), 0]) - 1 for at in times[~is_gap]]
    assert frames[-4:] == [900, 1100, 1500, 1700]
    assert np.diff(stamps).max() == pytest.approx(1.028, abs=0.002)


def test_a_pulled_plug_is_told_and_the_same_outlet_resumes_with_the_gap_marked(tmp_path):
    cyton = Dongle(tmp_path)
    with run_on(tmp_path, cyton, "cyton:gain=2", "--filter", "none") as (run, name):
        reader, events = Reader(name), Reader(f"{name}-events")
        reader.take(250)
        cyton.unplug()
        run.wait_for("No data", timeout=10)
        run.wait_for(f"no serial port {cyton.port}")
        assert not psutil.Process(run.process.pid).children()  # The driver would spin.
        before = reader.pull()
        cyton.plug_in()
        samples, stamps = reader.take(before + 250)
        assert [text[:4] for text in events.texts(1)] == ["gap:"]
    assert "Reconnected" in run.output
    assert cyton.commands.count("x1010110X") == 2
    frames = np.round(samples[:, 0]) - 1
    assert np.diff(frames).min() == 1
    assert np.abs(stamps - cyton.time_of(frames)).max() < 0.03


def test_a_board_that_sends_half_its_rate_is_told_with_both_rates_and_no_gap(tmp_path):
    with run_on(tmp_path, Shield(speed=0.5), "cyton-wifi", "--filter", "none") as (run, name):
        status = Reader(f"{name}-status")
        run.wait_for("[wrong-rate]", timeout=30)
        figures = json.loads(status.take(status.pull() + 2)[0][-1, 0])
    # The rate is measured from 2 s of arrivals, so their jitter can move its last digit.
    (told_hz,) = re.findall(r"says 1000 Hz but sends (\S+) Hz", run.output)
    assert float(told_hz) == pytest.approx(500, rel=0.01)
    assert figures["lost"] == 0
    assert figures["rate_hz"] == pytest.approx(500, rel=0.01)


@pytest.mark.parametrize(
    ("number", "stage"),
    [
        (signal.SIGINT, "no greeting"),
        (signal.SIGINT, "streaming"),
        (signal.SIGTERM, "stalled"),
        (signal.SIGKILL, "streaming"),
    ],
)
def test_any_ending_releases_the_board(tmp_path, number, stage):
    cyton = Dongle(tmp_path)
    if stage == "no greeting":
        cyton.replies["v"] = ""
    words = ("--source", "cyton", "--port", cyton.port, "--name", unique("end"), "--filter=none")
    with cyton, running(tmp_path, "run", *words) as run:
        if stage == "no greeting":
            wait_until(lambda: "v" in cyton.commands)
            run.wait_for("Waiting for the driver")
        else:
            wait_until(lambda: cyton.streaming and pylsl.local_clock() > cyton.first_s + 1, 200)
            cyton.silent = stage == "stalled"
        (driver,) = psutil.Process(run.process.pid).children()
        signalled = time.monotonic()
        run.process.send_signal(number)
        status = run.process.wait(30)
        assert time.monotonic() - signalled < 4  # The driver alone would block for longer.
        wait_until(lambda: not cyton.streaming and not _is_alive(driver), 10)
    assert status in (0, 128 + number, -signal.SIGKILL)


def _is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize(
    ("words", "parts"),
    [
        (["--source", "cyton", "--port", "ttyUSB0"], ["ttyUSB0", "--port /dev/ttyUSB0"]),
        (["--source", "cytin"], ["cytin", "Did you mean cyton?"]),
        (["--source", "cyton:gian=2"], ["gian", "Did you mean gain?"]),
    ],
)
def test_a_mistake_gets_one_line(words, parts):
    done = ergline("run", "--filter", "none", *words)
    (line,) = [line for line in done.stderr.splitlines() if "ompiling" not in line]
    assert done.returncode == 2
    assert all(part in line for part in parts)
