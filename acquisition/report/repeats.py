"""How well the measures repeat from one session to the next."""

from collections import defaultdict

from acquisition.model.findings import emit
from acquisition.report.sheets import numbers
from stream_filters.erg.repeatability import repeatability
from stream_filters.erg.results import Repeated, Report
from stream_filters.model.findings import listed

_MEASURES = (
    *("a_uv", "a_ms", "b_uv", "b_ms", "op_sum_uv"),
    *("flicker_uv", "flicker_ms", "harmonic1_uv", "phnr_uv"),
    *("p50_uv", "p50_ms", "n95_uv", "n95_ms", "p100_uv", "p100_ms"),
)


def repeated_measures(report: Report) -> list[Repeated]:
    """The targets are the subjects if there are several, or else the channels and conditions."""
    subjects = {session.subject for session in report.sessions} - {None}
    unnamed = [session.name for session in report.sessions if session.subject is None]
    if not subjects:
        emit(
            "subject-assumed",
            "No file states its subject, so all are taken as visits of one. If they are not, give "
            "--subjects.",
        )
    elif unnamed:
        emit(
            "no-repeats",
            f"No subject is stated for {listed(unnamed)}, so the CV and ICC leave that out. "
            "Give --subjects.",
        )
    values: dict[tuple[str, str], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    # An eye with and without subtraction is one target, not two.
    twins = {(entry.average.unsubtracted, entry.average.condition) for entry in report.entries}
    for entry in filter(report.is_comparable, report.entries):
        measured = numbers(entry.measures)
        is_twin = (entry.average.channel, entry.average.condition) in twins
        for name in _MEASURES:
            if value := measured.get(name):
                if len(subjects) < 2 and not is_twin:
                    values["all traces", name][entry.name].append(value)
                values[entry.name, name][entry.subject or ""].append(value)
    rows = [
        Repeated(group, name, figures)
        for (group, name), targets in values.items()
        if (figures := repeatability(list(targets.values())))
        and (group != "all traces" or figures.targets > 1)
    ]
    if not rows:
        emit(
            "no-repeats",
            "There is no CV or ICC, as no channel and condition has a measure in two recordings of "
            "one subject.",
        )
    return sorted(rows, key=lambda row: row.group != "all traces")
