"""An LSL inlet that keeps its sender's clock offset, and follows the sender through restarts."""

import contextlib
import logging
import socket
import threading
import time
import weakref
from dataclasses import replace
from typing import ClassVar

from acquisition import lsl
from acquisition.lsl import pylsl
from acquisition.model.address import Address
from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.signals import Floats
from acquisition.timing.epochs import WallClock

log = logging.getLogger(__name__)

_ANSWER_S = 10.0
_QUIET_S = 1.0
_SAME_CLOCK_S = 0.05  # On one host, less than this is only the error of liblsl's probes.
_SLEW = 2e-4  # Faster than two crystals drift apart, and too slow to look like a lost sample.
_STEP_S = 5e-3


class _NoAnswerError(UserError):
    """A stream can be found but not reached."""


class _Lookout:
    """One resolver serves all quiet inlets, and ends with the last, since each takes LSL ports.

    The weak reference is to this holder. One to the resolver would stay alive while its
    `__del__` frees it, and another thread could take it then.
    """

    _running: ClassVar[weakref.WeakSet["_Lookout"]] = weakref.WeakSet()
    _lock = threading.Lock()

    def __init__(self) -> None:
        self.resolver = pylsl.ContinuousResolver(forget_after=2.0)

    @classmethod
    def shared(cls) -> "_Lookout":
        with cls._lock:
            lookout = next(iter(cls._running), None) or cls()
            cls._running.add(lookout)
        return lookout


class Inlet:
    """Add `offset_s` to a stamp to put it on this computer's clock.

    liblsl rejoins a sender that returns with the same source id and shape. Any other successor
    of that name is joined here. Silence alone never closes the inlet.

    While liblsl looks for a lost sender it holds about six of the 32 ports that outlets need.
    Without `recovers` every successor is joined here, which is slower but takes no more ports.
    """

    def __init__(
        self, address: Address | str, found: pylsl.StreamInfo | None = None, recovers: bool = True
    ) -> None:
        """Wait for the stream at `address`, unless it has been `found` already."""
        self.address = Address(address) if isinstance(address, str) else address
        self.offset_s = 0.0
        self._recovers = recovers
        self._lookout: _Lookout | None = None
        self._wall_clock: WallClock | None = None
        found = found or lsl.find(self.address)
        self.address = replace(self.address, type=found.type())  # It may have namesakes.
        self._join(found)

    def start(self) -> None:
        """Subscribe: from now on nothing that the sender pushes is missed."""
        with contextlib.suppress(pylsl.util.TimeoutError, pylsl.util.LostError):
            self._inlet.open_stream(1.0)  # Failing that, the first pull subscribes.

    def close(self) -> None:
        self._lookout = None
        self._inlet.close_stream()

    def _from_unix(self, stamps: Floats) -> Floats:
        if self._wall_clock is None:
            self._wall_clock = WallClock(pylsl.local_clock)
            emit(
                "unix-time",
                f"{self.address.name!r} is stamped in Unix time, and not on the LSL clock. ergline "
                "moves its stamps by this computer's wall clock, which is exact only if it is sent "
                "from here.",
            )
        return self._wall_clock.convert(stamps)

    def _described(self, stream: pylsl.StreamInfo) -> None:
        """Take the full description of the sender, or of its successor."""

    def _join(self, found: pylsl.StreamInfo, subscribe: bool = False) -> None:
        held_s = lsl.buffer_s(found.channel_count(), found.nominal_srate())
        inlet = pylsl.StreamInlet(found, max_buflen=held_s, recover=self._recovers, as_numpy=True)
        stream = self._describe(inlet)
        self._inlet, self._lost = inlet, False
        if subscribe:
            self.start()
        self._meet(stream)

    def _describe(self, inlet: pylsl.StreamInlet) -> pylsl.StreamInfo:
        """Ask in short calls, between which Ctrl-C can act."""
        deadline = time.monotonic() + _ANSWER_S
        while time.monotonic() < deadline:
            try:
                return inlet.info(0.3)
            except pylsl.util.TimeoutError:
                continue
            except pylsl.util.LostError:
                break
        raise _NoAnswerError(
            f"The LSL stream {self.address.name!r} is announced but does not answer. "
            "Check that its program runs, and that no firewall blocks TCP ports 16572 to 16603."
        )

    def _meet(self, stream: pylsl.StreamInfo) -> None:
        self.stream, self._lookout = stream, None
        for _ in range(int(_ANSWER_S / 0.3)):
            if (offset_s := self._measure_offset(0.3)) is not None:
                self.offset_s = offset_s
                break
        else:
            emit(
                "clock-unreadable",
                f"The clock of {self.address.name!r} cannot be read, so its stamps may be off. "
                "Check that no firewall blocks UDP ports 16572 to 16603.",
            )
        self._target_s = self.offset_s
        self._heard_at = self._measured_at = time.monotonic()
        self._described(stream)

    def _measure_offset(self, timeout_s: float) -> float | None:
        try:
            offset_s = float(self._inlet.time_correction(timeout_s))
        except (pylsl.util.TimeoutError, pylsl.util.LostError):
            return None
        here = self.stream.hostname() == socket.gethostname()
        return 0.0 if here and abs(offset_s) < _SAME_CLOCK_S else offset_s

    def _heard(self) -> float:
        """Call when a pull gave data, before using `offset_s`. Gives the time since the last."""
        now = time.monotonic()
        quiet_s, self._heard_at = now - self._heard_at, now
        if quiet_s > 0.1:
            self._lookout = None
            if self._inlet.was_clock_reset():
                self._rejoined()
        if now - self._measured_at > 1.0:
            self._measured_at = now
            if (offset_s := self._measure_offset(0.0)) is not None:
                self._target_s = offset_s
        if error_s := self._target_s - self.offset_s:
            most_s = abs(error_s) if abs(error_s) > _STEP_S else _SLEW * quiet_s
            self.offset_s += max(-most_s, min(most_s, error_s))
        return quiet_s

    def _rejoined(self) -> None:
        """liblsl joined a restarted sender, but holds the old description and clock."""
        log.info("The LSL stream %r is back.", self.address.name)
        stream = self.stream
        for found in pylsl.resolve_streams(lsl.LOOK_S):
            if lsl.matches(self.address, found) and _identity(found) == _identity(stream):
                with contextlib.suppress(_NoAnswerError):  # It has gone again.
                    stream = self._describe(pylsl.StreamInlet(found, max_buflen=1))
                break
        self._meet(stream)

    def _heard_nothing(self) -> None:
        """Call when a pull gave nothing. Joins a successor that liblsl would not."""
        if time.monotonic() - self._heard_at < _QUIET_S and not self._lost:
            return
        if self._lookout is None:
            self._lookout = _Lookout.shared()
        found = [s for s in self._lookout.resolver.results() if lsl.matches(self.address, s)]
        if len(found) != 1:
            return
        is_last_sender = found[0].uid() == self.stream.uid()
        is_recovered = (
            self._recovers
            and found[0].source_id()
            and _identity(found[0]) == _identity(self.stream)
        )
        if (is_last_sender or is_recovered) and not self._lost:
            return
        try:
            self._join(found[0], subscribe=True)
        except _NoAnswerError as error:
            if not is_last_sender:  # One that has ended is still listed for a moment.
                emit("reconnecting", str(error))
        else:
            log.info("The LSL stream %r is back, from a new sender.", self.address.name)


def _identity(stream: pylsl.StreamInfo) -> tuple[object, ...]:
    """What liblsl compares when it rejoins a sender."""
    return stream.source_id(), stream.type(), stream.channel_count(), stream.channel_format()
