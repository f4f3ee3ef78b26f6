"""The corrections that are made at the bench, checked and saved one by one."""

import math
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from acquisition.model.errors import UserError
from stream_filters.model.corrections import Correction

if TYPE_CHECKING:
    from acquisition.session.follow import RecordingFollower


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
                    _check_form(correction)
                    kept.append(correction)
            save_corrections(self._recording, self._recording_id, kept)
            self.corrections = tuple(kept)

    def check(self, new: Sequence[Correction], is_finished: bool) -> None:
        """Refuse what the sweeps so far cannot take. One that is not there may be yet to come."""
        from acquisition.session.corrections import Corrections
        from acquisition.session.follow import RecordingFollower
        from acquisition.session.measurer import Measurer

        if not is_finished:  # Any sweep can be dropped, and the check is slow on a long recording.
            new = [one for one in new if one.keep is not False or one.sweep_number is None]
        if not new:
            return
        with self._lock:
            follower = self._follower = self._follower or RecordingFollower(self._recording)
            follower.advance()
            for one in new:
                corrections = Corrections([one])
                measurer = Measurer("", corrections)
                for average in follower.sweeps.averages(corrections):
                    if corrections.concerns(average):
                        measurer.entry(average, follower.sweeps.stated(average))
                problems = corrections.problems() if is_finished else corrections.refused
                if one in problems:
                    raise UserError(problems[one])


def _check_form(one: Correction) -> None:
    if one.is_of_sweep and one.keep is None:
        raise UserError(f"Say with keep=True or keep=False what is to become of {one.mark!r}.")
    if not all(math.isfinite(value) for value in (one.ms, one.at_s) if value is not None):
        raise UserError(f"The times of a correction must be numbers: {one!r}.")
