"""Three computers, as network namespaces with clocks of their own, joined by two cables."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.commands import ERGLINE, Running, unique, wait_until
from tests.conftest import ROOT
from tests.far_hosts import RATE

CONFIG = """[multicast]
ResolveScope = machine
[ports]
IPv6 = disable
[lab]
KnownPeers = {{{peers}}}
[log]
level = -3
"""


def ip(words):
    subprocess.run(["ip", *words.split()], check=True, capture_output=True)


@pytest.fixture
def hosts():
    """The amplifier's host, ergline's in the middle, and the reader's."""
    names = [unique("ergline") for _ in range(3)]
    with contextlib.ExitStack() as stack:
        try:
            assert shutil.which("ip")
            subprocess.run(["unshare", "--time", "--fork", "true"], check=True, capture_output=True)
            for name in names:
                ip(f"netns add {name}")
                stack.callback(ip, f"netns delete {name}")
        except (AssertionError, OSError, subprocess.CalledProcessError):
            pytest.skip("needs root on Linux, with iproute2 and time namespaces")
        for cable, far in enumerate((names[0], names[2])):
            ip(f"-n {names[1]} link add cable{cable} type veth peer name cable netns {far}")
            for host, device, end in ((names[1], f"cable{cable}", 1), (far, "cable", 2)):
                ip(f"-n {host} address add 10.9.{cable}.{end}/24 dev {device}")
                ip(f"-n {host} link set {device} up")
                ip(f"-n {host} link set lo up")
        yield names


@contextlib.contextmanager
def on_host(folder, host, lead_s, peers, command):
    config, log = folder / f"{host}.cfg", folder / f"{host}.txt"
    config.write_text(CONFIG.format(peers=peers))
    clock = ["unshare", "--time", "--monotonic", str(lead_s), "--fork", "--kill-child"]
    with log.open("w") as file:
        process = subprocess.Popen(
            ["ip", "netns", "exec", host, *clock, *command],
            stdout=file,
            stderr=file,
            cwd=ROOT,
            env=os.environ | {"LSLAPICFG": str(config)},
        )
    try:
        yield Running(process, log)
    finally:
        process.kill()
        process.wait()


def test_markers_land_across_clocks_and_a_cut_cable_leaves_a_marked_gap(tmp_path, hosts):
    # With the usual large socket buffers, TCP would keep the whole cut and nothing would be lost.
    small = "echo 4096 16384 32768 > /proc/sys/net/ipv4/tcp_wmem"
    subprocess.run(["ip", "netns", "exec", hosts[0], "sh", "-c", small], check=True)
    far = [sys.executable, "-m", "tests.far_hosts"]
    words = [
        "run",
        "--source",
        "lsl:amp",
        "--triggers",
        "lsl:flashes",
        "--name",
        "far",
        "--filter",
        "none",
    ]
    with (
        on_host(tmp_path, hosts[0], 1000, "10.9.0.1", [*far, "amplifier", "1000"]),
        on_host(tmp_path, hosts[1], 0, "10.9.0.2, 10.9.1.2", [*ERGLINE, *words]) as job,
        on_host(tmp_path, hosts[2], 2000, "10.9.1.1", [*far, "reader", "2000"]) as reader,
    ):

        def received(kind):
            lines = reader.output.split("\n")[:-1]
            return [item for line in lines for item in json.loads(line)[kind]]

        wait_until(lambda: len(received("events")) >= 10, 200)
        ip(f"-n {hosts[1]} link set cable0 down")
        job.wait_for("No data")
        time.sleep(2)
        ip(f"-n {hosts[1]} link set cable0 up")
        wait_until(lambda: any(label.startswith("gap") for label, _ in received("events")))
        count = len(received("events"))
        wait_until(lambda: len(received("events")) >= count + 10)
        events, (numbers, stamps) = received("events"), np.array(received("frames")).T

    sent = np.diff(numbers, prepend=-1) != 0  # A short gap is bridged with the last value.
    numbers, stamps = numbers[sent], stamps[sent]
    lost = (np.diff(numbers) - 1) % 1_000_000
    told = [int(label.split()[1]) for label, _ in events if label.startswith("gap")]
    # The sender's queue is still full when the cable is back, and may overflow once more.
    assert told == lost[lost > 0].tolist()
    assert told[0] > RATE
    assert abs(stamps[-1] - time.monotonic()) < 30
    stamp_of = dict(zip(numbers.tolist(), stamps.tolist(), strict=True))
    errors_s = [t - stamp_of[int(n)] for n, t in events if n.isdigit() and int(n) in stamp_of]
    print(f"{len(errors_s)} markers, worst {1000 * np.abs(errors_s).max():.3f} ms at {RATE} Hz")
    assert len(errors_s) >= 15
    assert np.abs(errors_s).max() < 1e-3
