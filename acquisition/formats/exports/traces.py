"""What the reader of an export gives, and what the readers share."""

from collections import Counter
from typing import NamedTuple

from acquisition.model.signals import Floats
from stream_filters.stated import Stated


class Trace(NamedTuple):
    channel: str
    condition: str
    time_ms: Floats
    uv: Floats
    stated: Stated


class Export(NamedTuple):
    traces: list[Trace]
    mains_hz: float | None = None


def first_cell(lines: list[str]) -> str:
    return next(iter(lines), "").replace("\t", ",").replace(";", ",").split(",")[0].strip('"ï»¿ ')


def numbered(names: list[str], word: str) -> list[str]:
    """The names, with a count after those that come more than once."""
    totals, seen, result = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        result.append(f"{name} ({word} {seen[name]})".strip() if totals[name] > 1 else name)
    return result
