"""An amplifier as a live source: BrainFlow's rows become evenly stamped blocks."""

import contextlib
import logging
import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from typing import Any

import numpy as np

import hardware_profiles
from acquisition.boards import ports
from acquisition.model import limits
from acquisition.model.errors import UserError
from acquisition.model.findings import collecting_thread, emit
from acquisition.model.signals import Block, Channel, SignalInfo
from acquisition.timing.board_clock import BoardClock
from acquisition.timing.counter import FrameCounter, Numbered
from hardware_profiles import Profile

log = logging.getLogger(__name__)

BACKLOG_S = 60.0
"""How much is kept for a reader that has stopped reading. The oldest goes first."""

_RETRY_S = 1.0
_RELEASE_S = 1.3  # A serial driver needs up to a second to notice that it should stop.


def load_profile(source: str) -> Profile:
    try:
        return hardware_profiles.load(source)
    except hardware_profiles.ProfileError as error:
        raise UserError(str(error)) from None


class Driver:
    """The process that `driver` describes."""

    def __init__(self, profile: Profile, parameters: ports.Parameters) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "acquisition.boards.driver"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"},
            process_group=None if sys.platform == "win32" else 0,  # Ctrl-C is ergline's to handle.
        )
        assert self._process.stdin
        assert self._process.stdout
        self._orders, self._output = self._process.stdin, self._process.stdout
        self.order(pickle.dumps((profile, parameters)))

    def order(self, data: bytes) -> None:
        with contextlib.suppress(OSError, ValueError):  # It has ended, and `receive` says why.
            self._orders.write(data)
            self._orders.flush()

    def receive(self) -> Any:
        """Wait for the next message. Raises `UserError` once the connection has ended."""
        try:
            message = pickle.load(self._output)
        except (EOFError, pickle.UnpicklingError):
            message = "BrainFlow's driver hung or crashed. Switch the board off and on."
        if isinstance(message, str):
            raise UserError(message)
        return message

    def stop(self) -> None:
        with contextlib.suppress(OSError):
            self._orders.close()

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        """Wait until the board is released, which the process limits to a few seconds."""
        self.stop()
        self._output.close()
        self._process.wait()


class BoardSource:
    """A `Source` for a profile's name, a BrainFlow board's name or a profile file.

    The constructor connects and sets the board up. Raises `UserError`.
    """

    def __init__(self, source: str, port: str | None = None) -> None:
        self.profile = profile = load_profile(source)
        limits.check_signal(profile.name, len(profile.channels), profile.rate_hz)
        channels = tuple(Channel(c.label, c.unit, c.kind, c.rail) for c in profile.channels)
        self.info = SignalInfo(
            profile.name,
            profile.rate_hz,
            channels,
            steady=True,
            trigger=profile.trigger,
            skips_frames=bool(profile.counter and profile.counter.unsent),
        )
        self._port = port
        self._clock = BoardClock(profile.rate_hz)
        self._with_counter = [i for i, c in enumerate(profile.channels) if c.with_counter]
        self._last_count = np.nan
        self._told: set[str] = set()
        self._blocks: deque[Block] = deque()
        self._backlog = 0
        self._overflow = 0
        self._failure: Exception | None = None
        self._changed = threading.Condition()
        self._driver: Driver | None = None
        self._connected = self._started = False
        self._closed = threading.Event()
        self._thread = collecting_thread(self._run, "board")
        try:
            self._thread.start()
            self._await_connection()
        except BaseException:
            self.close()
            raise

    def start(self) -> None:
        """Tell the board to stream."""
        with self._changed:
            self._started = True
            if self._driver is not None:
                self._driver.order(b"b")

    def read(self, timeout_s: float) -> Block | None:
        """All that has arrived, or None after `timeout_s`, also while the board is away."""
        with self._changed:
            self._changed.wait_for(lambda: self._blocks or self._failure, timeout_s)
            blocks, self._blocks, self._backlog = self._blocks, deque(), 0
            overflow, self._overflow = self._overflow, 0
            if self._failure and not blocks:
                raise self._failure
        if overflow:
            emit(
                "samples-dropped", f"ergline fell behind the board, and dropped {overflow} samples."
            )
        if len(blocks) > 1:
            return Block(*map(np.concatenate, zip(*blocks, strict=True)))
        return blocks[0] if blocks else None

    def close(self) -> None:
        """Stop the stream and release the board, within 1.5 s and the profile's `release_s`."""
        with self._changed:
            self._closed.set()
            driver = self._driver
        if driver is None:
            return
        driver.stop()
        self._thread.join(0.3)
        if self._thread.is_alive():
            log.info("Waiting for the board's driver to let go. Ctrl-C ends ergline at once.")
            self._thread.join(_RELEASE_S + self.profile.release_s - 0.3)
            driver.kill()
            self._thread.join(0.2)

    def _await_connection(self) -> None:
        slow_s = time.monotonic() + 1.5
        with self._changed:
            # Short waits, because Windows holds Ctrl-C back until a wait ends.
            while not self._changed.wait_for(lambda: self._connected or self._failure, 0.1):
                if time.monotonic() > slow_s:
                    log.info("Waiting for the driver of %s.", self.profile.name)
                    slow_s = math.inf
        if self._failure:
            raise self._failure

    def _run(self) -> None:
        told = ""
        try:
            while not self._closed.is_set():
                try:
                    self._session()
                    told = ""
                except UserError as error:
                    if not self._connected:
                        raise
                    if str(error) != told and not self._closed.is_set():
                        told = str(error)
                        emit("reconnecting", f"{told} ergline keeps trying.")
                self._closed.wait(_RETRY_S if told else 0.1)
        except Exception as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()

    def _session(self) -> None:
        """Connect, and relay rows until the connection ends. Raises `UserError` if it fails."""
        parameters = ports.locate(self.profile, self._port)
        place = ports.place_of(parameters)
        board = f"{self.profile.name} on {place}" if place else self.profile.name
        with self._changed:
            if self._closed.is_set():
                return
            driver = self._driver = Driver(self.profile, parameters)
            if self._started:
                driver.order(b"b")
        try:
            driver.receive()
            log.info("%s to %s.", "Reconnected" if self._connected else "Connected", board)
            with self._changed:
                self._connected = True
                self._changed.notify_all()
            self._relay(driver)
        finally:
            driver.close()

    def _relay(self, driver: Driver) -> None:
        counter = FrameCounter(self._clock.rate_hz, self.profile.counter)
        self._last_count = np.nan
        try:
            while message := driver.receive():
                rows, arrivals = message
                counter.rate_hz = self._clock.rate_hz
                self._stamp(counter.push(rows, rows[:, -1], arrivals))
                if counter.duplicates:
                    self._tell_of_packets("Packets came twice; each is used once.")
                if counter.damaged:
                    self._tell_of_packets("Damaged packets came, and count as lost.")
        except UserError as error:
            if not self._closed.is_set():
                emit("reconnecting", f"{error} Releasing the board, and reconnecting.")
        self._stamp(counter.flush())
        self._deliver(self._clock.flush())
        self._clock.restart()

    def _stamp(self, numbered: Numbered) -> None:
        if not len(numbered.frames):
            return
        samples, counts = numbered.rows[:, :-1].copy(), numbered.rows[:, -1]
        if self._with_counter:
            # BrainFlow fills the place of a lost half with the half before, which would be a spike.
            stale = np.flatnonzero(np.diff(counts, prepend=self._last_count) == 0)
            samples[stale[:, None], self._with_counter] = np.nan
            self._last_count = counts[-1]
            if len(stale):
                self._tell_of_packets("The Daisy lost packets: its inputs have holes.")
        self._deliver(self._clock.take(numbered._replace(rows=samples)))

    def _deliver(self, block: Block | None) -> None:
        if block is None:
            return
        with self._changed:
            self._blocks.append(block)
            self._backlog += len(block.stamps)
            while self._backlog > BACKLOG_S * self.info.rate_hz and len(self._blocks) > 1:
                dropped = len(self._blocks.popleft().stamps)
                self._backlog -= dropped
                self._overflow += dropped
            self._changed.notify_all()

    def _tell_of_packets(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            emit("bad-packets", text)
