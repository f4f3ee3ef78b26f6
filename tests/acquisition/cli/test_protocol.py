import contextlib
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from acquisition.lsl import pylsl
from tests.commands import ERGLINE, ergline, running, unique

QUICK = """
title = "[bold]Quick"
[[step]]
flashes = ["OD", "OS"]
wait_s = {wait_s}
interval_s = 0.6
cue_s = 0.3
repeat = 2
"""


def test_the_simulator_flashes_on_the_protocols_markers(tmp_path):
    (path := tmp_path / "quick.toml").write_text(QUICK.format(wait_s=8))
    name, sim = unique("protocol"), unique("sim")
    with running(tmp_path, "simulate", "--name", sim, "--follow", name) as simulate:
        simulate.wait_for("Waiting for the LSL stream")
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{sim}-flashes", timeout=30)[0])
        inlet.open_stream(30)
        done = ergline("protocol", path, "--name", name)
        labels, stamps = zip(*(inlet.pull_sample(30) for _ in range(8)), strict=True)
    assert [label for (label,) in labels] == ["cue OD", "OD", "cue OS", "OS"] * 2
    assert np.median(np.diff(stamps)) == pytest.approx(0.3, abs=0.1)
    assert done.returncode == 0
    output = done.stdout + done.stderr
    for text in "OD in 0:08", "cue OS", "(flash 4 of 4)", "Sent 4 of 4":
        assert text in output
    assert not {"\a", "\x1b", "\r"} & set(output)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("flags", "bells"), [([], 4), (["--no-bell"], 0)])
def test_a_terminal_gets_a_countdown_and_a_bell_at_each_cue(tmp_path, flags, bells):
    (path := tmp_path / "quick.toml").write_text(QUICK.format(wait_s=1.5))
    ours, theirs = os.openpty()
    command = [*ERGLINE, "protocol", path, "--name", unique("protocol"), *flags]
    env = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with (
        subprocess.Popen(command, stdout=theirs, stderr=theirs, env=env),
        os.fdopen(ours, "rb", 0) as tty,
    ):
        os.close(theirs)
        output = b""
        with contextlib.suppress(OSError):
            while data := tty.read(4096):
                output += data
    assert output.count(b"\a") == bells
    for text in b"[bold]Quick", b"to go", b"no program is listening":
        assert text in output


def test_ctrl_c_ends_yamashitas_protocol(tmp_path):
    with running(tmp_path, "protocol", "--name", unique("protocol")) as protocol:
        protocol.wait_for("OD in")
        protocol.process.send_signal(signal.SIGINT)
        assert protocol.process.wait(20) in (0, 130)
    assert "16 flashes in 3:50" in protocol.output
    assert "of 16 flashes" in protocol.output


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("more", "sent"), [("", [1, 10] * 2), (",reset_ms=5", [1, 0, 10, 0] * 2)])
def test_a_trigger_box_gets_a_byte_for_each_flash(tmp_path, more, sent):
    (path := tmp_path / "quick.toml").write_text(QUICK.format(wait_s=0.5).replace('"OS"', "10"))
    ours, theirs = os.openpty()
    done = ergline("protocol", path, "--name", unique("p"), "--pulse", os.ttyname(theirs) + more)
    assert (done.returncode, list(os.read(ours, 100))) == (0, sent)
    assert "1 is OD, 10 is 10" in done.stderr
    os.close(ours)
    os.close(theirs)
    assert "--pulse" in ergline("protocol", path, "--pulse", tmp_path / "absent").stderr
