"""Plays a protocol in time, and takes the orders to pause it, or to repeat or skip a step."""

import threading
from collections.abc import Callable

from acquisition.bench.protocol import Protocol, Scheduled

_HELD_UP_S = 0.5
_LEAD_S = 2.0  # The least warning that the subject gets of flashes that begin out of turn.


class Player:
    """Sends each event at its time, counted from the start so that no error builds up.

    After a hold-up, such as a suspended process, the rest is put off by as much, since catching
    up would fire a burst of flashes into the subject's eyes. `coming` is the next event, and
    `last` the last flash. Any thread may give the orders.
    """

    def __init__(
        self, protocol: Protocol, send: Callable[[Scheduled], None], clock: Callable[[], float]
    ) -> None:
        self._protocol, self._send, self._clock = protocol, send, clock
        self._origin = clock()
        self._changed = threading.Condition()
        self._stopped = self.paused = False
        self._events = protocol.events()
        self._flashed_s = 0.0
        self.coming: Scheduled | None = next(self._events)
        self.last: Scheduled | None = None
        self.put_off_s = 0.0

    @property
    def elapsed_s(self) -> float:
        """The time on the protocol's own schedule."""
        return self._clock() - self._origin - self.put_off_s

    @property
    def wait_s(self) -> float:
        """Until the next flash. An eye goes on adapting in a pause, and so this goes on falling."""
        event = self.coming
        return (
            max(0.0, event.at_s + event.step.cue_s * event.is_cue - self.elapsed_s)
            if event
            else 0.0
        )

    def play(self, stay: bool = False) -> None:
        """Return at `stop`, or after the last event unless it is to `stay` for a `repeat`."""
        with self._changed:
            while not self._stopped and (self.coming or stay):
                if self.paused or (event := self.coming) is None:
                    self._changed.wait()
                elif (left_s := event.at_s - self.elapsed_s) > 0:
                    # Long waits overshoot, so the last stretch is a short one.
                    self._changed.wait(left_s - 0.02 if left_s > 0.03 else left_s)
                else:
                    if -left_s > _HELD_UP_S:
                        self.put_off_s -= left_s
                    self._send(event)
                    self.coming = next(self._events, None)
                    if not event.is_cue:
                        self.last = event
                        self._flashed_s = self._origin + self.put_off_s + event.at_s

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify()

    def pause(self, paused: bool = True) -> None:
        with self._changed:
            if self.paused and not paused:
                self._flash_in(self.wait_s)
            self.paused = paused
            self._changed.notify()

    def go(self) -> float:
        """Cut the wait before a step short, and give the seconds that were cut."""
        with self._changed:
            before_s = self.wait_s
            self._flash_in(0)
            return max(0.0, before_s - self.wait_s)

    def repeat(self) -> None:
        """Play the step of the last flash from its start, without its wait, and then go on."""
        with self._changed:
            if self.last is not None:
                self._jump(self.last.step_number)
                self._flash_in(0)

    def skip(self) -> None:
        """Go on to the next step. An adaptation that it also needs is not cut short."""
        with self._changed:
            if (skipped := self.coming) is None:
                return
            left_s = self.wait_s
            self._jump(skipped.step_number + 1)
            if self.coming is not None:
                step = self.coming.step
                is_same = step.adaptation and step.adaptation == skipped.step.adaptation
                self._flash_in(max(step.wait_s, left_s if is_same else 0))

    def _jump(self, step_number: int) -> None:
        self._events = self._protocol.events(step_number)
        self.coming = next(self._events, None)

    def _flash_in(self, seconds: float) -> None:
        """Never sooner than its cue allows, nor than its interval after the last flash."""
        if (event := self.coming) is not None:
            cue_s, now_s = event.step.cue_s * event.is_cue, self._clock()
            rest_s = self._flashed_s + event.step.interval_s - now_s if self.last else 0
            due_s = now_s + max(seconds, _LEAD_S, cue_s, rest_s)
            self._origin = due_s - self.put_off_s - event.at_s - cue_s
        self._changed.notify()
