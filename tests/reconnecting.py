"""Connects a bench six times, as its window does. Prints the LSL ports held after each Back."""

import contextlib
import sys
import time

import psutil

from acquisition.bench.desk import Desk
from acquisition.bench.host import join_or_start
from acquisition.settings.definitions import BenchSettings
from tests.commands import wait_until


def ports():
    return {one.laddr.port for one in psutil.Process().net_connections() if one.type == 2}


def is_whole(desk):
    snapshot = desk.snapshot((0, 1), None)
    return snapshot.traces and snapshot.traces.raw is not None and "mains" in snapshot.figures


if __name__ == "__main__":
    client, _ = join_or_start(sys.argv[1], False, BenchSettings())
    with contextlib.closing(client), contextlib.closing(Desk(sys.argv[1])) as desk:
        desk.load()
        try:
            for _ in range(6):
                desk.order("connect", setup={})
                wait_until(lambda: not desk.state.busy and is_whole(desk), 100)
                desk.order("disconnect")
                wait_until(lambda: desk.state.stage == "setup" and not desk.state.busy)
                desk.snapshot((0, 1), None)
                deadline = time.monotonic() + 20
                wait_until(lambda until=deadline: not ports() or time.monotonic() > until)
                print(len(ports()))
        finally:
            client.order("stop")
