"""Raising findings, and gathering those of one run or one report.

Code anywhere calls `emit`. The finding goes to the `FindingLog` that is collecting in that thread,
which passes it on to the logger. So two runs in one process do not mix their findings, and a
logger that is turned down hides nothing from a report.
"""

import contextlib
import contextvars
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace

from stream_filters.model.findings import Finding, code_of, describe

log = logging.getLogger(__name__)

_BRIEF_S = 20.0
_MOST_LIVE = 200


class FindingLog:
    """Keeps findings, and tells the logger of each one once. Any thread may use it.

    A live run's log has the `clock` of its stamps. It gives each finding its time since `origin_s`
    on that clock, and keeps only the latest. A `silent` log tells the logger nothing. `listener` is
    called with each new finding, and `told` has the latest of them.
    """

    def __init__(self, *, clock: Callable[[], float] | None = None, silent: bool = False) -> None:
        self.listener: Callable[[Finding], None] | None = None
        self.told: deque[Finding] = deque(maxlen=_MOST_LIVE)
        self.origin_s = clock() if clock else 0.0
        self._clock, self._silent = clock, silent
        self._lock = threading.Lock()
        # Each is filed under itself as it was raised, before it was given its time.
        self._raised: dict[Finding, tuple[Finding, float]] = {}
        self._holding: dict[Finding, Finding] = {}

    @contextlib.contextmanager
    def collecting(self, file: str | None = None) -> Iterator[None]:
        """Take what is emitted in this block. It all concerns `file`, if that is given."""
        token = _collector.set((self, file))
        try:
            yield
        finally:
            _collector.reset(token)

    def current(self) -> tuple[Finding, ...]:
        """Those that hold now, and then those that were raised and have not expired."""
        with self._lock:
            now = time.monotonic()
            raised = [finding for finding, until in self._raised.values() if now < until]
            return (*self._holding.values(), *(reversed(raised) if self._clock else raised))

    def add(self, findings: Iterable[Finding], file: str | None = None) -> None:
        """Raise findings about what has happened. One that is here already is passed over."""
        new, kept = [], []
        with self._lock:
            now = time.monotonic()
            for finding in findings:
                key = replace(finding, file=file) if file else finding
                if key in self._raised and now < self._raised[key][1]:
                    continue
                is_brief = self._clock and code_of(key).brief
                self._raised.pop(key, None)
                self._raised[key] = self._timed(key), now + (_BRIEF_S if is_brief else math.inf)
                new.append(finding)
                kept.append(self._raised[key][0])
            self._forget_oldest()
        self._announce(new, kept)

    def hold(self, findings: Iterable[Finding]) -> None:
        """Set the findings that are true for now. Each is raised when it begins to hold."""
        with self._lock:
            before = self._holding
            self._holding = {one: before.get(one) or self._timed(one) for one in findings}
            new = [timed for one, timed in self._holding.items() if one not in before]
        self._announce(new, new)

    def end_holding(self, keep: Collection[str]) -> None:
        """Let go of those that hold, but for the codes to `keep`."""
        with self._lock:
            self._holding = {key: one for key, one in self._holding.items() if key.code in keep}

    def _timed(self, finding: Finding) -> Finding:
        if self._clock is None:
            return finding
        stamp = self._clock() if finding.at_s is None else finding.at_s
        return replace(finding, at_s=round(stamp - self.origin_s, 3))

    def _forget_oldest(self) -> None:
        if self._clock and len(self._raised) > _MOST_LIVE:
            errors_last = sorted(self._raised, key=lambda finding: finding.severity == "error")
            for finding in errors_last[: len(self._raised) - _MOST_LIVE]:
                del self._raised[finding]

    def _announce(self, raised: list[Finding], kept: list[Finding]) -> None:
        self.told.extend(kept)
        if listener := self.listener:
            for finding in kept:
                listener(finding)
        if not self._silent:
            show(raised)


_collector = contextvars.ContextVar[tuple[FindingLog, str | None] | None]("findings", default=None)


def emit(
    code: str,
    text: str,
    *,
    channel: str | None = None,
    condition: str | None = None,
    at_s: float | None = None,
    file: str | None = None,
) -> None:
    """Raise a finding. In a live run, `at_s` is a stamp, and is by default the present.

    A path belongs in `file` and not in the text, which may go out on LSL.
    """
    emit_all([Finding.of(code, text, channel=channel, condition=condition, at_s=at_s, file=file)])


def emit_all(findings: Iterable[Finding]) -> None:
    """Raise several, so that those which share a sentence are shown as one line."""
    if collector := _collector.get():
        collector[0].add(findings, collector[1])
    else:
        show(findings)


def show(findings: Iterable[Finding]) -> None:
    """Tell the logger. A record's attribute `finding` is the first of those that share its line."""
    lines: dict[tuple[str, str], list[Finding]] = {}
    for finding in findings:
        lines.setdefault((finding.code, finding.text), []).append(finding)
    for alike in lines.values():
        level = logging.WARNING if alike[0].is_warning else logging.INFO
        log.log(level, "%s", *describe(alike), extra={"finding": alike[0]})


def collecting_thread(work: Callable[[], object], name: str) -> threading.Thread:
    """A daemon thread, not yet started, whose findings go where this thread's go now."""
    context = contextvars.copy_context()
    return threading.Thread(target=context.run, args=(work,), name=name, daemon=True)
