"""The stream NAME-log: a session's events, annotations and findings, each as one JSON sample."""

import re
from dataclasses import replace

import msgspec

from acquisition.model.signals import LogRecord, Marker
from stream_filters.model.events import Annotation, Event
from stream_filters.model.findings import Finding

MAX_RECORD_BYTES = 1 << 16
_MAX_TEXT_CHARS = 2000


class _Sample(msgspec.Struct, omit_defaults=True):
    """One of these is set. A reader passes over a kind of record that it does not know."""

    event: Event | None = None
    annotation: Annotation | None = None
    finding: Finding | None = None


def encode(record: LogRecord) -> Marker:
    """The record's `at_s` is on the clock of the stamps."""
    if isinstance(record, Event):
        sample = _Sample(event=record)
    elif isinstance(record, Annotation):
        sample = _Sample(annotation=replace(record, text=_storable(record.text)))
    else:
        sample = _Sample(finding=replace(record, text=_storable(record.text), file=None))
    # A script's protocol may hold numpy's numbers.
    text = msgspec.json.encode(sample, enc_hook=lambda value: value.item()).decode()
    return Marker(record.at_s or 0.0, text)


def decode(marker: Marker) -> LogRecord | None:
    """Raises `msgspec.DecodeError` if the sample is damaged."""
    sample = msgspec.json.decode(marker.label, type=_Sample)
    record = sample.event or sample.annotation or sample.finding
    return record and replace(record, at_s=marker.stamp)


def from_note(note: Marker) -> list[LogRecord]:
    """The records behind an operator's note, in a recording from before there was a log."""
    records: list[LogRecord] = [Annotation(note.stamp, "note", note.label)]
    if re.match(r"the (dark|light) adaptation .*was cut short", note.label):
        text = f"{note.label.replace('the', 'The', 1)}. {UNADAPTED}"
        records.append(Finding.of("adaptation-cut-short", text, at_s=note.stamp))
    return records


UNADAPTED = "Unless the eyes had adapted before, the responses are too small."


def _storable(text: str) -> str:
    return text[:_MAX_TEXT_CHARS].encode(errors="replace").decode()
