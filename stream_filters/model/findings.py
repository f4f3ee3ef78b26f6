"""What the user must know about a run, a file or a report, each under a code that never changes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

Severity = Literal["info", "warning", "error"]


class Code(NamedTuple):
    """What all findings of one code have in common.

    A `recorded` finding is stored in the recording, because the samples cannot show it later. The
    others are found again by each report. A `brief` one leaves the live status after some seconds.
    """

    severity: Severity = "warning"
    recorded: bool = False
    brief: bool = False


CODES: dict[str, Code] = {
    # The source and its side streams.
    "no-data": Code(recorded=True),
    "source-changed": Code(recorded=True, brief=True),
    "run-failed": Code("error", recorded=True),
    "reconnecting": Code(recorded=True, brief=True),
    "bad-packets": Code(recorded=True),
    "samples-dropped": Code(recorded=True),
    "samples-lost": Code(),
    "no-numbers": Code(),
    "wrong-rate": Code(),
    "unix-time": Code(),
    "clock-unreadable": Code(recorded=True),
    "duplicate-label": Code(),
    "unit-assumed": Code("info"),
    "unit-unknown": Code(),
    "unit-implausible": Code(),
    "no-triggers": Code(recorded=True),
    "no-reference": Code(recorded=True),
    # The recording and the bench.
    "recording-incomplete": Code("error", recorded=True),
    "new-part": Code("info"),
    "parts-joined": Code("info"),
    "parts-inferred": Code(),
    "part-missing": Code(),
    "same-recording": Code(),
    "trigger-box": Code(recorded=True, brief=True),
    "adaptation-cut-short": Code(recorded=True),
    "protocol-held-up": Code(),
    "no-listener": Code(),
    "impedance-unmeasured": Code(),
    "choices-not-kept": Code(brief=True),
    "report-outdated": Code(),
    "no-window": Code(),
    "status-unreadable": Code(),
    "averages-behind": Code(),
    # The triggers.
    "triggers-assumed": Code("info"),
    "triggers-ambiguous": Code(),
    "triggers-unlocked": Code(),
    "edge-unclear": Code(),
    "unmatched-flashes": Code(),
    "markers-ahead": Code(),
    "markers-left-out": Code(),
    "no-eye-named": Code(),
    # The filters.
    "hum-left": Code(),
    "mains-assumed": Code(),
    "flash-rate-on-hum": Code(),
    "poor-reference": Code(),
    "filter-setting": Code(),
    "unfiltered": Code(),
    "causal-filter": Code(),
    "dft-notch": Code(),
    "other": Code(),
    # Files.
    "file-damaged": Code(),
    "file-cut-short": Code(),
    "data-left-out": Code(),
    "layout-assumed": Code("info"),
    "encoding-assumed": Code(),
    "timing-assumed": Code(),
    "precision-lost": Code(),
    "output-altered": Code(),
    "unused-setting": Code(),
    "old-output": Code(),
    # Sweeps and measures.
    "low-rate": Code(),
    "rates-differ": Code(),
    "clipping": Code(),
    "no-sweeps": Code(),
    "many-rejected": Code(),
    "few-sweeps": Code(),
    "overlapping-sweeps": Code(),
    "too-many-sweeps": Code(),
    "too-many-conditions": Code(),
    "corrections-applied": Code("info"),
    "corrections-unused": Code(),
    "subject-replaced": Code(),
    "subject-assumed": Code("info"),
    "no-repeats": Code(),
}

_URGENCY = {"error": 0, "warning": 1, "info": 2}


@dataclass(frozen=True)
class Finding:
    """Something that the user must know.

    Attributes
    ----------
    code : str
        The kind of finding, for programs. The manual lists each code with its remedy.
    severity : {"info", "warning", "error"}
        An assumption or a note; a reason to doubt a result; or data that were lost.
    text : str
        A sentence for people. Its wording may change in any release.
    channel, condition, file : str or None
        What it concerns, where that is not everything.
    at_s : float or None
        When it began, in seconds from the start of the run or the session.
    """

    code: str
    severity: Severity
    text: str
    channel: str | None = None
    condition: str | None = None
    at_s: float | None = None
    file: str | None = None

    @classmethod
    def of(
        cls,
        code: str,
        text: str,
        *,
        channel: str | None = None,
        condition: str | None = None,
        at_s: float | None = None,
        file: str | None = None,
    ) -> Self:
        """A finding with the severity of its code."""
        return cls(code, CODES[code].severity, text, channel, condition, at_s, file)

    @property
    def is_warning(self) -> bool:
        """Whether it is a warning or worse."""
        return self.severity != "info"


def code_of(finding: Finding) -> Code:
    """Its entry in `CODES`. A later release or a user's own filter may have other codes."""
    return CODES.get(finding.code, Code(finding.severity))


def listed(names: Sequence[str], most: int = 6) -> str:
    """The first names with commas between them, and a count of the rest."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(count: int, one: str, many: str = "") -> str:
    """A count with its noun, as in "1 flash" and "2 flashes"."""
    return f"{count} {one if count == 1 else many or one + 's'}"


def describe(findings: Iterable[Finding], files: Sequence[str] = ()) -> list[str]:
    """The lines that people are shown, wherever that is: the gravest first, each with its code.

    Findings that share a sentence share a line. It begins with their files, unless those are just
    the `files` that the reader already has in hand.
    """
    lines = _lines(findings, files)
    ordered = sorted(lines, key=lambda line: _URGENCY[line[0].severity])
    return [f"{text} [{finding.code}]" for finding, text in ordered]


def warning_texts(findings: Iterable[Finding], files: Sequence[str] = ()) -> tuple[str, ...]:
    """The sentences without their codes, for the attributes that are named `warnings`."""
    return tuple(text for finding, text in _lines(findings, files) if finding.is_warning)


def with_plain_warnings(
    findings: Iterable[Finding], warnings: Iterable[str]
) -> tuple[Finding, ...]:
    """Add the warnings that came as bare text, from a user's own filter or an older ergline."""
    findings = tuple(findings)
    known = warning_texts(findings)
    return (*findings, *(Finding.of("other", text) for text in warnings if text not in known))


def _lines(findings: Iterable[Finding], files: Sequence[str]) -> list[tuple[Finding, str]]:
    groups: dict[tuple[str, str], list[Finding]] = {}
    for finding in findings:
        groups.setdefault((finding.code, finding.text), []).append(finding)
    lines = []
    for group in groups.values():
        named = [*dict.fromkeys(finding.file for finding in group if finding.file)]
        prefix = f"{listed(named)}: " if named and set(named) != set(files) else ""
        lines.append((group[0], prefix + group[0].text))
    return lines
