import signal

import numpy as np
import pytest

from acquisition.lsl import pylsl
from tests.commands import ergline, running, unique


def test_rate_and_mains_reach_the_stream(tmp_path):
    name = unique("sim")
    with running(tmp_path, "simulate", "--name", name, "--rate", 500, "--mains", 60, "--local"):
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=120)[0])
        info = inlet.info(30)
        samples = np.array([inlet.pull_sample(30)[0] for _ in range(500)])
    assert (info.nominal_srate(), info.get_channel_labels()) == (500, ["OD", "OS"])
    assert np.abs(np.fft.rfft(samples[:, 0] - samples[:, 0].mean())).argmax() == 60


def test_it_ends_after_its_duration_and_says_how_to_clean_it():
    done = ergline("simulate", "--name", name := unique("sim"), "--duration", 0.2)
    assert done.returncode == 0
    assert f"--triggers lsl:{name}-flashes" in done.stderr


def test_ctrl_c_ends_it_while_it_waits_for_a_protocol(tmp_path):
    with running(
        tmp_path, "simulate", "--name", unique("sim"), "--follow", unique("no")
    ) as command:
        command.wait_for("Waiting for the LSL stream")
        command.process.send_signal(signal.SIGINT)
        assert command.process.wait(20) in (0, 130)


@pytest.mark.parametrize("words", [("--rate", "0"), ("--rate", "nan"), ("--name", " ")])
def test_a_mistake_names_its_flag(words):
    done = ergline("simulate", *words)
    assert done.returncode == 2
    assert words[0] in done.stderr
