import signal

import numpy as np
import psutil
import pytest

from acquisition import UserError, measure_impedance
from acquisition.formats.impedance import read_impedance
from tests.commands import ergline, running, wait_until
from tests.pretend_boards import Dongle, Ganglion

TWO = "cyton:channels=OD+OS,gain=12"


def hum(frames, rate_hz, hz=49.9):
    phase = 2 * np.pi * hz * frames[:, None] / rate_hz + np.arange(16)
    return 20_000 + 500 * np.sin(phase) + 100 * np.sin(3 * phase)


def is_restored(board, gain=12):
    return not board.driven.any() and not board.streaming and set(board.gains[:2]) == {gain}


def test_10_and_20_kohm_under_hum_and_lost_packets(tmp_path):
    with Dongle(tmp_path, signal=hum, loses=lambda packet: packet % 23 == 0) as board:
        board.kohm[:2, 1] = 10, 20
        done = ergline("impedance", "--source", TWO, "--port", board.port, "-o", tmp_path / "z.csv")
    assert (done.returncode, "6 nA" in done.stderr) == (0, True)
    assert (tmp_path / "z.csv").read_text().startswith("channel,kohm\n")
    assert read_impedance(tmp_path / "z.csv") == pytest.approx({"OD": 10, "OS": 20}, rel=0.02)
    assert is_restored(board)


def test_a_daisy_and_both_pins_of_a_bipolar_input(tmp_path):
    (profile := tmp_path / "p.toml").write_text(
        'base = "cyton-daisy"\nchannels = [{ label = "OD", input = 10, bipolar = true }]'
    )
    with Dongle(tmp_path, daisy=True, signal=lambda *at: hum(*at, hz=60.05)) as board:
        board.kohm[9] = 4, 30
        found = measure_impedance(str(profile), str(board.port))
    assert found == pytest.approx({"OD (P)": 4, "OD (N)": 30}, rel=0.02)
    assert [one for one in board.commands if one[:2] == "xW"][-1] == "xW060100X"


def test_a_missing_tone_is_no_good_contact(tmp_path, caplog):
    with Dongle(tmp_path, signal=hum) as board:
        board.replies["z101Z"] = "$$$"
        assert measure_impedance("cyton:channels=OD", str(board.port)) == {"OD": None}
    assert "tone is missing" in caplog.text


@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL", "driver"])
def test_however_it_ends_the_current_is_off(tmp_path, how):
    with (
        Dongle(tmp_path, signal=hum) as board,
        running(tmp_path, "impedance", "--source", TWO, "--port", board.port) as job,
    ):
        wait_until(lambda: board.driven.any() and board.streaming)
        if how == "driver":
            psutil.Process(job.process.pid).children()[0].kill()
        else:
            job.process.send_signal(getattr(signal, how))
        assert job.process.wait(60) != 0
        wait_until(lambda: is_restored(board))


def test_the_ganglion_needs_a_yes(tmp_path):
    with Ganglion(tmp_path) as board:
        with pytest.raises(UserError, match=r"7 µA.*--yes"):
            measure_impedance("ganglion", str(board.port))
        assert not board.commands
        found = measure_impedance("ganglion", str(board.port), yes=True)
    assert found == {"ch1": 10, "ch2": 20, "ch3": None, "ch4": 4, "reference": 3}
    assert not board.streaming


@pytest.mark.parametrize(
    ("source", "why"),
    [("cyton-wifi", "direct current"), ("synthetic", "only of"), ("lsl:a", "LSL")],
)
def test_a_source_that_cannot_says_why(source, why):
    with pytest.raises(UserError, match=f"cannot measure impedance.*{why}|{why}.*cannot measure"):
        measure_impedance(source)
