"""Looks over a session's sweeps and measures for what the user must know."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from acquisition.session.sweeps import SessionSweeps
from stream_filters.erg import Average
from stream_filters.erg.artefacts import FEWEST_TO_COMPARE, Verdict
from stream_filters.erg.oscillations import LOWEST_RATE_HZ
from stream_filters.erg.results import Entry
from stream_filters.model.findings import Finding, counted, listed


def check_rate(entries: Sequence[Entry]) -> Iterator[Finding]:
    rates_hz = [entry.average.rate_hz for entry in entries if entry.response == "flash"]
    if (rate_hz := min(rates_hz, default=LOWEST_RATE_HZ)) < LOWEST_RATE_HZ:
        yield Finding.of(
            "low-rate",
            f"A rate of {rate_hz:.0f} Hz is too low for the ERG's band, which reaches 300 Hz. "
            f"Peaks may be blunted, times are in steps of {1000 / rate_hz:.1f} ms, and the OPs "
            "are withheld.",
        )


def check_one_rate(averages: Sequence[Average]) -> Iterator[Finding]:
    rates_hz = {average.marker: set[float]() for average in averages}
    for average in averages:
        rates_hz[average.marker].add(round(average.rate_hz, 3))
    yield from _each(
        "rates-differ",
        "The source changed its rate, so the sweeps at each rate have an average of their own",
        averages,
        lambda a: len(rates_hz[a.marker]) > 1,
    )


def check_sweeps(sweeps: SessionSweeps, averages: Sequence[Average]) -> Iterator[Finding]:
    """What holds at any time, in a session that goes on as in a finished one."""
    if sweeps.averager and sweeps.averager.ignored:
        yield Finding.of(
            "too-many-conditions",
            f"{sweeps.averager.ignored} flashes are left out, as there are too many kinds of "
            "marker. Pick with --flashes.",
        )
    yield from _each("no-sweeps", "No sweep was kept", averages, lambda a: not a.kept)
    yield from _each(
        "many-rejected",
        "Over half the sweeps were rejected",
        averages,
        lambda a: 0 < a.kept < sum(a.rejected.values()),
    )
    yield from _each(
        "overlapping-sweeps",
        "Later flashes fall inside the sweeps",
        averages,
        lambda a: a.next_flash_ms is not None,
    )


def check_finished(sweeps: SessionSweeps, averages: Sequence[Average]) -> Iterator[Finding]:
    """What is worth saying only once no more sweeps will come."""
    if not sweeps.triggers_locked:
        yield Finding.of(
            "triggers-unlocked",
            "The triggers are not locked to the samples, so peak times carry an unknown delay. "
            "A photodiode on a channel has none, and delay_ms in --triggers corrects a known one.",
        )
    gaps = [one for one in sweeps.annotations() if one.kind == "gap"]
    if gaps and any(Verdict.GAP.reason in average.rejected for average in averages):
        yield Finding.of(
            "samples-lost",
            f"The signal has {counted(len(gaps), 'gap')}, of "
            f"{sum(gap.duration_s or 0 for gap in gaps):.3g} s in all. The sweeps that they touch "
            "are rejected.",
            at_s=round(gaps[0].at_s, 3),
        )
    if any(len(a.singles) < a.kept + sum(a.rejected.values()) for a in averages):
        yield Finding.of(
            "too-many-sweeps",
            "There are too many sweeps to hold singly. All are averaged, but only the first are "
            "drawn and listed in marks.csv.",
        )
    yield from _each(
        "few-sweeps",
        "Too few sweeps to tell a blink from a response",
        averages,
        lambda a: 0 < a.kept < FEWEST_TO_COMPARE,
    )


def check_recorded(sweeps: SessionSweeps, markers_were_lost: bool) -> Iterator[Finding]:
    """The live run's own findings. A silence that has cost nothing is only a note."""
    is_whole = not (sweeps.gaps or markers_were_lost or len(sweeps.parts) > 1)
    first_flash_s = sweeps.events[0].at_s if sweeps.events else -math.inf
    for finding in sweeps.recorded_findings():
        is_harmless = {
            "no-data": is_whole,
            "no-reference": is_whole,
            "no-triggers": (finding.at_s or 0) < first_flash_s,  # The stimulator was started later.
        }.get(finding.code)
        yield replace(finding, severity="info") if is_harmless else finding


def _each(
    code: str, words: str, averages: Sequence[Average], applies: Callable[[Average], bool]
) -> Iterator[Finding]:
    """A finding for each average that it applies to. They share a sentence, which names them."""
    found = [average for average in averages if applies(average)]
    names = listed([f"{one.channel} (marker {one.condition!r})" for one in found])
    for one in found:
        yield Finding.of(code, f"{words}: {names}.", channel=one.channel, condition=one.condition)
