"""What every reader gives, and the few things that they all need."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, ClassVar

import numpy as np
from numpy.typing import NDArray

from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.limits import MAX_MARKER_CHARS, MAX_MARKERS_PER_S
from acquisition.model.signals import Block, Channel, LogRecord, Marker, SignalInfo
from acquisition.settings.definitions import ReadOptions as ReadOptions

PIECE_BYTES = 1 << 21  # read at a time: enough to hide Python's overhead, and no more


class Recording(ABC):
    """A signal in a file. `progress` is the share of the file that `blocks` has read.

    A file that ergline made also has its run's `settings`, and names the sibling that was
    its reference and the markers that were its triggers.
    """

    takes: ClassVar[frozenset[str]]  # the fields of `ReadOptions` that the format has a use for
    only_if_named: ClassVar[frozenset[str]] = frozenset()  # lists of markers that are no flashes
    info: SignalInfo
    progress = 0.0
    settings: Mapping[str, Any] | None = None
    reference_name: str | None = None
    markers_name: str | None = None

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self.warn = Warnings(path)

    @staticmethod
    @abstractmethod
    def recognises(start: bytes, options: ReadOptions) -> bool:
        """Whether a file that starts with these bytes is of this format."""

    @abstractmethod
    def blocks(self) -> Iterator[Block]:
        """The samples in the file's unit, from the start, however often it is called."""

    @property
    def markers(self) -> Mapping[str, Sequence[Marker]]:
        """The file's lists of markers by name, on the clock of the stamps."""
        return {}

    def about(self) -> Mapping[str, Any]:
        """What ergline has noted of the subject and the session."""
        return {}

    def records(self) -> Sequence[LogRecord]:
        """The events, annotations and findings that ergline has stored, on the stamps' clock."""
        return ()

    def markers_on(self, name: str, channel: str) -> Sequence[Marker]:
        """The markers of a list, by one of its channels alone."""
        raise UserError(f"The markers {name!r} of {self.path} have no channel {channel!r}.")

    def name_of(self, name: str, type_: str | None) -> str:
        """What this file calls a side stream, which may have namesakes of other types."""
        return name

    def sibling(self, name: str) -> "Recording":
        """Another signal of the same file."""
        raise UserError(
            f"{self.path} holds one signal, and no stream named {name!r}. "
            "Name one of its channels instead, as channel:LABEL."
        )


class Warnings:
    """Says each thing about a file once, although the file is read several times."""

    LIMIT = 20

    def __init__(self, path: Path) -> None:
        self._path = path
        self._said: set[str] = set()

    def __call__(self, code: str, text: str) -> None:
        if text not in self._said and len(self._said) < self.LIMIT:
            self._said.add(text)
            last = " Further warnings are not shown." if len(self._said) == self.LIMIT else ""
            emit(code, text + last, file=self._path.name)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[BinaryIO]:
    """Open a file, and turn a failure to read it into a message."""
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror or error}.") from error


def distinct(channels: Iterable[Channel], warn: Warnings) -> tuple[Channel, ...]:
    """Give every channel a label of its own, by which the user can name it."""
    given = list(channels)
    reserved = {channel.label for channel in given}
    named: dict[str, Channel] = {}
    for place, channel in enumerate(given, 1):
        label = channel.label or f"ch{place}"
        while label in named or (label != channel.label and label in reserved):
            label = f"{label}_{place}"
        if channel.label and label != channel.label:
            warn(
                "duplicate-label",
                f"two channels are labelled {channel.label!r}; the later is now {label!r}.",
            )
        named[label] = replace(channel, label=label)
    return tuple(named.values())


def within_limits(markers: Iterable[Marker], where: str) -> list[Marker]:
    """Gather markers, and refuse as soon as one is too long or they come too fast."""
    kept: list[Marker] = []
    for marker in markers:
        if len(marker.label) > MAX_MARKER_CHARS:
            raise UserError(
                f"{where} has a marker longer than the {MAX_MARKER_CHARS} characters "
                "that ergline takes."
            )
        if len(kept) >= MAX_MARKERS_PER_S and (
            abs(marker.stamp - kept[-MAX_MARKERS_PER_S].stamp) < 0.999
        ):
            raise UserError(
                f"{where} has more than the {MAX_MARKERS_PER_S} markers in a second "
                "that ergline takes."
            )
        kept.append(marker)
    return kept


def signed_24(octets: NDArray[np.uint8]) -> NDArray[np.int32]:
    """Two's-complement numbers from a last axis of three bytes, the lowest first."""
    padded = np.zeros((*octets.shape[:-1], 4), np.uint8)
    padded[..., 1:] = octets
    return np.asarray(padded.view("<i4")[..., 0] >> 8, np.int32)
