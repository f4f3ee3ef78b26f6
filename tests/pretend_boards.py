"""OpenBCI boards that BrainFlow's real drivers can talk to: on a pseudo-terminal, or 127.0.0.1."""

import contextlib
import http.server
import json
import os
import re
import select
import socket
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from pylsl import local_clock

GAINS = (1, 2, 4, 6, 8, 12, 24)
INPUTS = "12345678QWERTYUI"
COMMAND = re.compile(r"x.{8}|z.{4}|[~/].|[^xz~/]", re.S)


def ramp(frames, rate_hz):
    """Input n carries the frame's number plus n, in µV, so that a sample tells which it is."""
    return frames[:, None] + np.arange(1.0, 17.0)


def frames_of(samples):
    """Undo `ramp`."""
    return np.round(samples[:, 0]).astype(int) - 1


class PretendCyton:
    """The firmware, without its link. It samples by the LSL clock, and sends in bursts.

    `signal(frames, rate_hz)` gives (frames, 16) in µV, and `light(frames)` the level on pin A5
    (D11). `loses(packet)` says which packets never arrive. While `silent`, it sends nothing.
    """

    wrap = 256  # of the packet counter

    def __init__(self, daisy=False, signal=ramp, loses=None, burst_s=0.03, speed=1.0, light=None):
        self.daisy, self.signal, self.light = daisy, signal, light
        self.loses = loses or (lambda packet: False)
        self.burst_s, self.speed = burst_s, speed
        self.rate_hz = 250
        self.gains = np.full(16, 24)
        self.kohm = np.zeros((16, 2))  # At each input's P and N pin.
        self.driven = np.zeros((16, 2))
        self.mode = "0"
        self.commands = []
        self.replies = {}
        self.silent = self.streaming = False
        self.first_s = None  # When frame 0 was sampled.
        self._sent = self._restarted = 0
        self._ending = threading.Event()
        self._lock = threading.RLock()

    def time_of(self, frames):
        return self.first_s + frames / (self.rate_hz * self.speed)

    def obey(self, command):
        """Act on one command, and give the reply."""
        with self._lock:
            self.commands.append(command)
            if command in self.replies:
                return self.replies[command]
            if command == "b":
                self.first_s = self.first_s or local_clock()
                self._sent = self._restarted = self._due() // 2 * 2
            if command in "bsv":
                self.streaming = command == "b"
            if command[0] == "~":
                self.rate_hz = 16000 >> int(command[1])
            if command[0] in "dv~":
                self.gains[:] = 24
            if command[0] == "v":
                self.driven[:] = 0
            if command[0] == "z":
                self.driven[INPUTS.index(command[1])] = int(command[2]), int(command[3])
            if command[0] == "x":
                self.gains[INPUTS.index(command[1])] = GAINS[int(command[3])]
            if command[0] == "/":
                self.mode = command[1]
        plain = {"v": "OpenBCI V3 8-16 channel\n$$$", "b": "", "s": "", "c": ""}
        plain["C"] = "16$$$" if self.daisy else "no daisy to attach!8$$$"
        return plain.get(command, "Success$$$")

    def _due(self):
        return int((local_clock() - self.first_s) * self.rate_hz * self.speed) + 1

    def _halves(self, frame):
        """The first input of each packet that this conversion gives."""
        return [0]

    def _send_bursts(self):
        while not self._ending.wait(self.burst_s):
            with self._lock:
                if not self.streaming:
                    continue
                frames = np.arange(self._sent, self._due())
                self._sent += len(frames)
                if len(frames) and not self.silent:
                    with contextlib.suppress(OSError):
                        self._write(self._packets(frames))

    def _packets(self, frames):
        tones_uv = 6 * (self.driven * (self.kohm + 2.2)).sum(axis=1) * (0.92 if self.daisy else 1)
        tones_uv = np.outer(np.sin(2 * np.pi * 31.25 * frames / self.rate_hz + 1), tones_uv)
        counts = np.round(
            (self.signal(frames, self.rate_hz) + tones_uv) * self.gains * (2**23 - 1) / 4.5e6
        )
        counts = counts.clip(-(2**23), 2**23 - 1).astype(">i4")
        values = counts.view(np.uint8).reshape(len(frames), 16, 4)[:, :, 1:]
        levels = self.light(frames) if self.light else np.zeros(len(frames))
        data = bytearray()
        for frame, value, level in zip(frames.tolist(), values, levels.tolist(), strict=True):
            aux = {"2": int(level).to_bytes(2), "3": bytes([level > 512])}.get(self.mode, b"")
            end = aux.ljust(6, b"\0") + (b"\xc0" if self.mode == "0" else b"\xc1")
            for first in [] if self.loses(frame) else self._halves(frame):
                data += bytes([0xA0, (frame - self._restarted) % self.wrap])
                data += value[first : first + 8].tobytes() + end
        return data

    @contextlib.contextmanager
    def _threads(self, *targets):
        threads = [threading.Thread(target=target, daemon=True) for target in targets]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._ending.set()
            for thread in threads:
                thread.join()


class Dongle(PretendCyton):
    """A Cyton behind a pseudo-terminal, to which the path `port` leads while it is plugged in."""

    def __init__(self, folder, **options):
        super().__init__(**options)
        self.port = folder / "dongle"
        self._ends = None

    def __enter__(self):
        if not hasattr(os, "openpty"):
            pytest.skip("needs pseudo-terminals")
        self.plug_in()
        self._running = self._threads(self._listen, self._send_bursts)
        self._running.__enter__()
        return self

    def __exit__(self, *_):
        self._running.__exit__(None, None, None)
        if self._ends:
            self.unplug()

    def plug_in(self):
        import tty

        ends = os.openpty()
        tty.setraw(ends[1])
        os.set_blocking(ends[0], False)
        self.port.symlink_to(os.ttyname(ends[1]))
        self._ends = ends

    def unplug(self):
        with self._lock:
            self.port.unlink()
            ends, self._ends, self.streaming = self._ends, None, False
            for end in ends:
                os.close(end)

    def _halves(self, frame):
        return [8] if self.daisy and frame % 2 == 0 else [0]

    def _write(self, data):
        os.write(self._ends[0], data)

    def _listen(self):
        text = ""
        while not self._ending.wait(0.005):
            with self._lock:
                if self._ends and select.select(self._ends[:1], [], [], 0)[0]:
                    text += os.read(self._ends[0], 4096).decode()
                while command := COMMAND.match(text):
                    text = text[command.end() :]
                    with contextlib.suppress(BlockingIOError):
                        self._write(self.obey(command[0]).encode())


class Ganglion(Dongle):
    """A Ganglion behind its BLED112 dongle. It answers the impedance test, and sends no signal."""

    UUID = bytes.fromhex("9605 48ea 8434 3f92 e64c 9ff3 00c0 302d")
    REPORTED = 20, 40, 0, 8, 6  # Twice the kΩ of inputs 1 to 4 and the reference.

    def _event(self, group, number, data):
        os.write(self._ends[0], bytes([0x80, len(data), group, number]) + data)

    def _answer(self, command, data):
        done = 4, 1, bytes(5)
        if command == (6, 2):
            self._event(6, 0, bytes(10) + b"\x0a\x09\x09Ganglion")
        elif command == (6, 3):
            self._event(3, 0, b"\0\x01" + bytes(14))
        elif command == (4, 1):
            self._event(4, 2, b"\0\x01\0\x09\0\x02\x84\xfe")
            self._event(*done)
        elif command == (4, 3):
            for handle, mark in (2, b"\x82"), (3, b"\x83"):
                self._event(
                    4, 4, bytes([0, handle, 0, 16]) + self.UUID[:12] + mark + self.UUID[13:]
                )
            self._event(4, 4, b"\0\x04\0\x02\x02\x29")
        elif command == (4, 5):
            if data[1] == 3:
                self.commands.append(word := data[4:].decode())
                self.streaming = {"z": True, "Z": False}.get(word, self.streaming)
            self._event(*done)

    def _listen(self):
        data = b""
        while not self._ending.wait(0.005):
            if select.select(self._ends[:1], [], [], 0)[0]:
                data += os.read(self._ends[0], 4096)
            while len(data) >= 4 and len(data) >= (end := 4 + data[1]):
                self._answer((data[2], data[3]), data[4:end])
                data = data[end:]

    def _send_bursts(self):
        while not self._ending.wait(0.2):
            for number, kohm in enumerate(self.REPORTED * self.streaming, 201):
                value = (bytes([number]) + b"%dZ" % kohm).ljust(20, b"\0")
                self._event(4, 5, b"\0\x02\0\x01\x14" + value)


class FreeEeg(Dongle):
    """A FreeEEG32, which takes no commands and always sends. Every input carries input 1."""

    def __init__(self, folder, **options):
        super().__init__(folder, **options)
        self.rate_hz = 512
        self.obey("b")

    def _packets(self, frames):
        counts = self.signal(frames, self.rate_hz)[:, 0] * 8 * (2**23 - 1) / 2.5e6
        return b"".join(
            bytes([0xA0, frame % 256]) + round(count).to_bytes(3, signed=True) * 32 + b"\xc0"
            for frame, count in zip(frames.tolist(), counts.tolist(), strict=True)
            if not self.loses(frame)
        )


@contextlib.contextmanager
def port_80():
    """Tests that run at once take turns at the shield's port, on which nothing else may listen."""
    fcntl = pytest.importorskip("fcntl")
    with Path(tempfile.gettempdir(), f"ergline-port-80-{os.getuid()}").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        try:
            socket.create_server(("127.0.0.1", 80)).close()
        except OSError as error:
            pytest.skip(f"the WiFi shield needs port 80 of 127.0.0.1: {error.strerror}")
        yield


class Shield(PretendCyton):
    """A Cyton with the WiFi shield, which takes its commands on port 80."""

    port = "127.0.0.1"

    def __init__(self, burst_s=0.01, **options):
        super().__init__(burst_s=burst_s, **options)
        self._link = None

    def __enter__(self):
        shield = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                shield._answer(self.path, json.loads(body or "{}"))
                self.send_response(200)
                self.end_headers()

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._turn = contextlib.ExitStack()
        self._turn.enter_context(port_80())
        self._server = http.server.HTTPServer((self.port, 80), Handler)
        self._server.timeout = 0.05
        self._running = self._threads(self._serve, self._send_bursts)
        self._running.__enter__()
        return self

    def __exit__(self, *_):
        self._running.__exit__(None, None, None)
        self._server.server_close()
        self.hang_up()
        self._turn.close()

    def hang_up(self):
        with self._lock:
            self.streaming = False
            if self._link:
                self._link.close()

    def _serve(self):
        while not self._ending.is_set():
            self._server.handle_request()

    def _answer(self, path, body):
        if path == "/tcp":
            self.hang_up()
            self.data_port = body["port"]
            self._link = socket.create_connection(("127.0.0.1", body["port"]), 5)
            self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        command = {"/stream/start": "b", "/stream/stop": "s"}.get(path, body.get("command"))
        if command:
            self.obey(command)

    def _halves(self, frame):
        return [0, 8] if self.daisy else [0]

    def _write(self, data):
        self._link.sendall(data)


def read_until(source, condition, timeout=40):
    """Read a source until `condition(samples, stamps)` holds for all that it has given."""
    samples, stamps = np.empty((0, len(source.info.channels))), np.empty(0)
    deadline = time.monotonic() + timeout
    while not (len(stamps) and condition(samples, stamps)):
        assert time.monotonic() < deadline, f"timed out after {len(stamps)} samples"
        if block := source.read(0.1):
            samples, stamps = np.vstack([samples, block.samples]), np.append(stamps, block.stamps)
    return samples, stamps
