"""The corrections that are made at the bench, checked and saved one by one."""

import math
import threading
import time
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from acquisition.model.errors import UserError
from stream_filters.model.corrections import Correction

if TYPE_CHECKING:
    from acquisition.session.corrections import Corrections
    from acquisition.session.follow import RecordingFollower

_LAST_SWEEP_S = 5.0  # How long the sweep of the protocol's last flash is waited for.


class Review:
    """`corrections` are those in the file beside the recording. Any thread may correct."""

    def __init__(self, recording: Path, recording_id: str | None) -> None:
        self.corrections: tuple[Correction, ...] = ()
        self._recording, self._recording_id = recording, recording_id
        self._follower: RecordingFollower | None = None
        self._lock = threading.Lock()

    def correct(self, new: Sequence[Correction], undo: bool) -> None:
        from acquisition.session.corrections import save_corrections

        with self._lock:
            kept = list(self.corrections)
            for correction in new:
                kept = [one for one in kept if not one.has_target_of(correction)]
                if not undo:
                    kept.append(correction)
            save_corrections(self._recording, self._recording_id, kept)
            self.corrections = tuple(kept)

    def check(self, new: Sequence[Correction], stage: Literal["flashing", "over", "ended"]) -> None:
        """Refuse what the sweeps cannot take. While flashes go on, its sweep may be yet to come."""
        deadline = time.monotonic() + (_LAST_SWEEP_S if stage == "over" else 0)
        for one in new:
            # Any sweep can be dropped, and the check is slow on a long recording.
            if stage == "flashing" and one.keep is False and one.sweep_number:
                continue
            while problem := (tried := self._tried(one)).problems().get(one):
                if one in tried.refused or (stage != "flashing" and time.monotonic() >= deadline):
                    raise UserError(problem)
                if stage == "flashing":
                    break
                time.sleep(0.2)

    def _tried(self, one: Correction) -> "Corrections":
        """One correction, applied to the sweeps that have been recorded by now."""
        from acquisition.session.corrections import Corrections
        from acquisition.session.follow import RecordingFollower
        from acquisition.session.measurer import Measurer

        with self._lock:
            follower = self._follower = self._follower or RecordingFollower(self._recording)
            follower.advance()
            corrections = Corrections([one])
            for average in filter(corrections.concerns, follower.sweeps.averages(corrections)):
                Measurer("", corrections).entry(average, follower.sweeps.stated(average))
        return corrections


def check_form(one: Correction, undo: bool) -> None:
    """Refuse what could not be saved and read again."""
    if not isinstance(one, Correction):
        raise UserError(f"A correction is a `Correction` from viewers.bench_state, not {one!r}.")
    times = (value for value in (one.ms, one.at_s) if value is not None)
    if not all(isinstance(value, Real) and math.isfinite(value) for value in times):
        raise UserError(f"The times of a correction must be numbers: {one!r}.")
    if not (undo or one.keep in (True, False) or not one.is_of_sweep):
        raise UserError(f"Say with keep=True or keep=False what is to become of {one.mark!r}.")
