"""A pretend Cyton with a lamp, in a process of its own.

The lamp lights when that process reads the trigger box. Beside a window, whose drawing and loading
hold the interpreter, it would light too long after its marker.
"""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from tests.pretend_boards import Dongle
from tests.responses import erg


class Rig(Dongle):
    """A Cyton on two eyes under hum, and a lamp that a trigger box fires."""

    def __init__(self, folder):
        super().__init__(folder, signal=self._eyes, light=self._lamp)
        self.kohm[:2, 1] = 3, 20
        self.box, self._far = os.openpty()
        os.set_blocking(self.box, False)
        self.codes, self._flashes = [], []

    def _eyes(self, frames, rate_hz):
        with contextlib.suppress(BlockingIOError):
            for code in os.read(self.box, 16):
                self.codes.append(code)
                self._flashes.append(frames[-1] + 1)
        uv = 200 * np.sin(2 * np.pi * 50.02 * frames / rate_hz)
        uv += sum(erg(1000 * (frames - flash) / rate_hz) for flash in self._flashes)
        return uv[:, None] + np.random.default_rng(frames[0]).normal(0, 1, (len(frames), 16))

    def _lamp(self, frames):
        return 900.0 * (np.isin(frames, self._flashes) | np.isin(frames - 1, self._flashes))


@contextlib.contextmanager
def lamp_rig(folder):
    """Gives the board's `port` and the trigger `box`, and in the end the `codes` that it got."""
    command = [sys.executable, "-m", __name__, str(folder)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=Path(__file__).parents[1], **pipes) as process:
        rig = SimpleNamespace(**json.loads(process.stdout.readline()))
        yield rig
        rig.codes = json.loads(process.communicate(timeout=60)[0])


if __name__ == "__main__":
    with Rig(Path(sys.argv[1])) as rig:
        print(json.dumps({"port": str(rig.port), "box": os.ttyname(rig._far)}), flush=True)
        sys.stdin.read()
    print(json.dumps(rig.codes))
