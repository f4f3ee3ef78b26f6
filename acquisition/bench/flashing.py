"""A protocol as a session plays it: to its marker stream and its trigger box, with a tally."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from acquisition import lsl
from acquisition.bench.player import Player
from acquisition.bench.protocol import Protocol, Scheduled, Step
from acquisition.bench.pulse import open_pulse
from acquisition.formats.xdf.log import UNADAPTED
from acquisition.model.errors import UserError
from acquisition.model.findings import collecting_thread, emit
from acquisition.run.live import LiveRun
from stream_filters.model.bench import StepState
from stream_filters.model.events import AnnotationKind, Event

_ADAPTATION_S = 30.0  # A shorter wait is only a rest between steps.
_RING_S = 1.0  # Between quicker flashes, a bell gives no time to blink.


class Flashing:
    """`publish` sends a marker, with its stamp. The `run` stores each flash and each order."""

    def __init__(
        self,
        protocol: Protocol,
        pulse: str,
        publish: Callable[[str, float], None],
        run: LiveRun,
    ) -> None:
        self._protocol, self._port, self._publish, self._run = protocol, pulse, publish, run
        self._stimuli = [step.stimuli for step in protocol.steps]
        self._runs = Counter[int]()
        self._codes = protocol.codes() if pulse else {}
        self._box = contextlib.ExitStack()
        self._pulse = self._box.enter_context(open_pulse(pulse)) if pulse else None
        self._sent, self._skipped, self._cues = Counter[int](), set[int](), 0
        self._player = Player(protocol, self._send, time.perf_counter)
        self._thread = collecting_thread(lambda: self._player.play(stay=True), "protocol")

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._player.stop()
        if self._thread.is_alive():
            self._thread.join()
        self._box.close()

    def pause(self) -> None:
        self._player.pause()
        self._note("pause", f"paused in {self._title()}")

    def resume(self) -> None:
        if self._port and self._pulse is None:
            self._pulse = self._box.enter_context(open_pulse(self._port))
        self._player.pause(False)
        self._note("resume", "resumed")

    def go(self) -> None:
        title, adapting = self._title(), self._adapting()
        if cut_s := self._player.go():
            what = f"{adapting} adaptation" if adapting else "wait"
            self._note("go", text := f"the {what} before {title} was cut short by {cut_s:.0f} s")
            if adapting:
                emit("adaptation-cut-short", f"T{text[1:]}. {UNADAPTED}")

    def repeat(self) -> None:
        if self._player.last is None:
            raise UserError("No flash has come yet, so there is no step to repeat.")
        self._player.repeat()
        self._note("repeat", f"repeated {self._title()}")

    def skip(self) -> None:
        if (event := self._player.coming) is None:
            raise UserError("The protocol is over, so there is no step to skip.")
        title, adapting, left_s = self._title(), self._adapting(), self._player.wait_s
        self._skipped.add(event.step_number)
        self._player.skip()
        self._run.note(f"skipped {title}", "skip", event.step_number + 1)
        if adapting and self._player.coming and self._player.wait_s < left_s - 1:
            self._note("go", f"the {adapting} adaptation was cut short with it")
            text = f"The {adapting} adaptation was cut short by skipping {title}."
            emit("adaptation-cut-short", f"{text} {UNADAPTED}")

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

    def _note(self, kind: AnnotationKind, text: str) -> None:
        coming = self._player.coming
        self._run.note(text, kind, coming.step_number + 1 if coming else None)

    def _record(self, flash: Scheduled, stamp: float) -> None:
        place, last = flash.step_number, self._player.last
        if last is None or last.step_number != place or last.number >= flash.number:
            self._runs[place] += 1
        stimulus = self._stimuli[place][flash.label]
        self._run.log(Event(stamp, flash.label, stimulus, place + 1, self._runs[place]))

    def _title(self) -> str:
        return event.step.name if (event := self._player.coming) else "the end"

    def _adapting(self) -> str:
        event, wait_s = self._player.coming, self._player.wait_s
        if event is None or self._sent[event.step_number]:
            return ""
        return (
            event.step.adaptation or "" if max(event.step.wait_s, wait_s) >= _ADAPTATION_S else ""
        )

    def _send(self, event: Scheduled) -> None:
        if self._port and not event.is_cue:
            try:
                assert self._pulse
                self._pulse(self._codes[event.label])
            except UserError as error:
                # With a marker but no flash, the sweep would dilute the average.
                emit("trigger-box", f"{error} The protocol is paused.")
                self._pulse = None
                self._box.close()
                self.pause()
                return
        stamp = lsl.pylsl.local_clock()
        self._publish(event.label, stamp)
        if not event.is_cue:
            self._record(event, stamp)
        self._cues += event.is_cue and event.step.interval_s >= _RING_S
        self._sent[event.step_number] += not event.is_cue


def _in_words(step: Step) -> str:
    parts = (
        ("{:g} cd·s/m²", step.strength),
        ("on {:g} cd/m²", step.background),
        ("at {:g} Hz", step.flicker_hz),
    )
    return " ".join(form.format(value) for form, value in parts if value)
