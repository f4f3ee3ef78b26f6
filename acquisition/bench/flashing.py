"""A protocol as a session plays it: to its marker stream and its trigger box, with a tally."""

import contextlib
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from acquisition.bench.player import Player
from acquisition.bench.protocol import Event, Protocol, Step
from acquisition.bench.pulse import open_pulse
from acquisition.model.errors import UserError
from viewers.bench_state import StepState

log = logging.getLogger(__name__)

_ADAPTATION_S = 30.0  # A shorter wait is only a rest between steps.
_RING_S = 1.0  # Between quicker flashes, a bell gives no time to blink.


class Flashing:
    """`publish` sends a marker, and `note` puts what the operator did into the recording."""

    def __init__(
        self,
        protocol: Protocol,
        pulse: str,
        publish: Callable[[str], None],
        note: Callable[[str], None],
    ) -> None:
        self._protocol, self._port, self._publish, self._note = protocol, pulse, publish, note
        self._codes = protocol.codes() if pulse else {}
        self._box = contextlib.ExitStack()
        self._pulse = self._box.enter_context(open_pulse(pulse)) if pulse else None
        self._sent, self._skipped, self._cues = Counter[int](), set[int](), 0
        self._player = Player(protocol, self._send, time.perf_counter)
        self._thread = threading.Thread(target=self._player.play, args=(True,), daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._player.stop()
        if self._thread.is_alive():
            self._thread.join()
        self._box.close()

    def pause(self) -> None:
        self._player.pause()
        self._note(f"paused in {self._title()}")

    def resume(self) -> None:
        if self._port and self._pulse is None:
            self._pulse = self._box.enter_context(open_pulse(self._port))
        self._player.pause(False)
        self._note("resumed")

    def go(self) -> None:
        title, adapting = self._title(), self._adapting()
        if cut_s := self._player.go():
            what = f"{adapting} adaptation" if adapting else "wait"
            self._note(f"the {what} before {title} was cut short by {cut_s:.0f} s")

    def repeat(self) -> None:
        if self._player.last is None:
            raise UserError("No flash has come yet, so there is no step to repeat.")
        self._player.repeat()
        self._note(f"repeated {self._title()}")

    def skip(self) -> None:
        if (event := self._player.coming) is None:
            raise UserError("The protocol is over, so there is no step to skip.")
        title, adapting, left_s = self._title(), self._adapting(), self._player.wait_s
        self._skipped.add(event.step_number)
        self._player.skip()
        self._note(f"skipped {title}")
        if adapting and self._player.coming and self._player.wait_s < left_s - 1:
            self._note(f"the {adapting} adaptation was cut short with it")

    def state(self) -> dict[str, Any]:
        """The fields of `BenchState` that tell of the protocol."""
        player, steps = self._player, self._protocol.steps
        event = player.coming
        # The dark lasts until a light-adapted flash, since the last dark step may yet be repeated.
        states = [
            [step.adaptation for step in steps[: one.step_number + 1] if step.adaptation][-1:]
            for one in (event, player.last)
            if one
        ]
        return {
            "steps": tuple(
                StepState(
                    step.name,
                    step.count,
                    self._sent[n],
                    n in self._skipped,
                    tuple(step.markers),
                    _in_words(step),
                )
                for n, step in enumerate(steps)
            ),
            "step": event.step_number if event else None,
            "wait_s": player.wait_s,
            "adapting": self._adapting(),
            "paused": player.paused,
            "dark": ["dark"] in states,
            "cues": self._cues,
        }

    def _title(self) -> str:
        return event.step.name if (event := self._player.coming) else "the end"

    def _adapting(self) -> str:
        event, wait_s = self._player.coming, self._player.wait_s
        if event is None or self._sent[event.step_number]:
            return ""
        return (
            event.step.adaptation or "" if max(event.step.wait_s, wait_s) >= _ADAPTATION_S else ""
        )

    def _send(self, event: Event) -> None:
        if self._port and not event.is_cue:
            try:
                assert self._pulse
                self._pulse(self._codes[event.label])
            except UserError as error:
                # With a marker but no flash, the sweep would dilute the average.
                log.warning("%s The protocol is paused.", error)
                self._pulse = None
                self._box.close()
                self.pause()
                return
        self._publish(event.label)
        self._cues += event.is_cue and event.step.interval_s >= _RING_S
        self._sent[event.step_number] += not event.is_cue


def _in_words(step: Step) -> str:
    parts = (
        ("{:g} cd·s/m²", step.strength),
        ("on {:g} cd/m²", step.background),
        ("at {:g} Hz", step.flicker_hz),
    )
    return " ".join(form.format(value) for form, value in parts if value)
