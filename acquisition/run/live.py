"""A live run from start to end: connect, warm up, run, and begin anew if the source changes."""

import contextlib
import gc
import itertools
import logging
import math
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from acquisition import lsl
from acquisition.lsl.outlets import SUFFIXES
from acquisition.lsl.sources import LslSource
from acquisition.model.address import Address, parse_address
from acquisition.model.errors import SourceChangedError, UserError
from acquisition.model.paths import check_output
from acquisition.model.signals import NOTE, Layout, Marker, Source
from acquisition.run.about import about
from acquisition.run.background import Background
from acquisition.run.loop import Loop
from acquisition.run.pipeline import Pipeline, parse_filters, warm_up
from acquisition.run.settings import Settings
from acquisition.run.side_streams import SideStream
from acquisition.run.status import Figures

log = logging.getLogger(__name__)

_LEAST_PATIENCE_S = 30.0
_LOOK_S = 0.1


class LiveRun:
    """Construction returns once the outlet is open. The run then goes on in threads of its own.

    `results` has the last figures for each shape that the source has had, once that has ended.
    An LSL source is awaited for `patience_s`, or else for ever.
    """

    def __init__(self, settings: Settings, patience_s: float | None = None) -> None:
        self.name, self.results = settings.name, list[Figures]()
        self._settings, self._records = settings, _record_paths(settings.record)
        self._about: Mapping[str, Any] = about(settings)
        self._error: Exception | None = None
        self._stopping, self._ended = threading.Event(), threading.Event()
        _check_record(settings)
        lsl.configure(settings.local)
        address = _check_addresses(settings)
        parse_filters(settings)
        warming = Background(lambda: warm_up(settings))
        taken = Background(lambda: lsl.is_published_here(settings.name))
        self._origin = f"/{settings.source}/{settings.port}"
        with contextlib.ExitStack() as stack:
            # The status must not keep the loop from the interpreter for the default 5 ms.
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(5e-5)
            self._sides = [
                stack.enter_context(contextlib.closing(side)) for side in _side_streams(settings)
            ]
            self._source = stack.enter_context(
                contextlib.closing(_open_source(settings, address, patience_s))
            )
            # The other run may have ended while the source was awaited.
            if taken.result() and lsl.is_published_here(settings.name):
                raise UserError(
                    f"Another run on this computer publishes {settings.name!r}, and its readers "
                    "would take this one for it. Give this run another name with --name."
                )
            warming.result()
            pipeline = self._pipeline()
            # A full collection of all that the libraries have loaded would stall the loop.
            stack.callback(gc.unfreeze)
            gc.freeze()
            if address:
                self._source.start()  # Whoever sees the outlet may push at once.
            self._loop = Loop(
                self._source, pipeline, self._sides, next(self._records), self._origin, self._about
            )
            with contextlib.ExitStack() as unstarted:
                unstarted.callback(self._loop.close)
                if not address:
                    self._source.start()
                self._ends_at = time.monotonic() + (settings.duration or math.inf)
                self._loop.start(self._ends_at)
                threading.Thread(target=self._supervise, name="run", daemon=True).start()
                unstarted.pop_all()
            self._stack = stack.pop_all()

    @property
    def labels(self) -> tuple[str, ...]:
        """The source's channels."""
        return self._source.info.labels

    def record(self, path: Path, about: Mapping[str, Any]) -> None:
        """Record from now on, in a run that began without. The file is replaced."""
        self._loop.record(path, about)
        self._about, self._records = about, itertools.islice(_record_paths(path), 1, None)

    def note(self, text: str) -> None:
        """Put a line among the recording's events."""
        self._loop.note(Marker(lsl.pylsl.local_clock(), NOTE + text))

    def status(self) -> Figures:
        """The latest figures, which are new twice a second."""
        return self._loop.figures

    def wait(self, timeout_s: float | None = None) -> bool:
        """Whether the run has ended by itself, as after its duration, within the timeout."""
        deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        # Short waits, because Windows holds Ctrl-C back until a wait ends.
        while not self._ended.wait(max(0, min(_LOOK_S, deadline - time.monotonic()))):
            if time.monotonic() >= deadline:
                return False
        return True

    def close(self) -> None:
        """Stop, finish the recording and release the source. Raises whatever ended the run."""
        self._stopping.set()
        self._loop.stop.set()
        with self._stack:
            self.wait()
        error, self._error = self._error, None
        if error is not None:
            raise error

    def _pipeline(self) -> Pipeline:
        pipeline = Background(lambda: Pipeline(self._source.info, self._settings)).result()
        _announce(pipeline.layout)
        pipeline.routing.announce()
        for side in self._sides:
            side.start(again=bool(self.results))
        return pipeline

    def _supervise(self) -> None:
        try:
            while True:
                loop = self._loop
                while not (self._stopping.is_set() or loop.stop.wait(_LOOK_S)):
                    pass
                loop.close()
                self.results.append(loop.figures)
                if not isinstance(loop.error, SourceChangedError):
                    self._error = loop.error
                    return
                log.warning("%s came back changed. The outlets open anew.", self._source.info.name)
                self._loop = Loop(
                    self._source,
                    self._pipeline(),
                    self._sides,
                    next(self._records),
                    self._origin,
                    self._about,
                )
                self._loop.start(self._ends_at)
                log.info("Publishing %r on LSL again.", self.name)
        except Exception as error:
            self._error = error
        finally:
            self._ended.set()


def _check_record(settings: Settings) -> None:
    if settings.record is not None:
        path = Path(settings.record).expanduser()
        if path.suffix.lower() != ".xdf":
            raise UserError(
                f"--record writes XDF, so the name must end in .xdf; not {path.name!r}."
            )
        check_output(path, settings.overwrite)
        if not path.parent.is_dir():
            raise UserError(f"Cannot record to {path}: there is no folder {path.parent}.")


def _check_addresses(settings: Settings) -> Address | None:
    """Refuse a run that would read itself. Gives the source's address, unless it is a board."""
    if settings.source is None:
        raise UserError(
            "Name a source: --source lsl:NAME (see `ergline streams`), "
            "or a board such as --source cyton (see `ergline profiles`)."
        )
    is_lsl = settings.source.lower().startswith("lsl:")
    address = parse_address(settings.source, "--source") if is_lsl else None
    if address and settings.port:
        raise UserError("--port is for a board, and the source is an LSL stream. Leave it out.")
    own = [settings.name + suffix for suffix in SUFFIXES]
    for read in (address, settings.reference_address, settings.marker_address):
        if read and read.kind == "lsl" and read.name in own:
            raise UserError(
                f"{read.name!r} is the name of this run's own outlet, which it never reads. "
                "Give the outlet another with --name."
            )
    return address


def _open_source(settings: Settings, address: Address | None, patience_s: float | None) -> Source:
    if address is None:
        from acquisition.boards.source import BoardSource

        return BoardSource(str(settings.source), settings.port)
    patience_s = patience_s or (settings.duration and max(settings.duration, _LEAST_PATIENCE_S))
    return LslSource(address, lsl.find(address, patience_s))


def _side_streams(settings: Settings) -> Iterator[SideStream]:
    roles = {"trigger": settings.marker_address, "reference": settings.reference_address}
    for role, address in roles.items():
        if address is not None and address.kind == "lsl":
            yield SideStream(address, role, coded=bool(settings.eye_codes))


def _record_paths(record: Path | str | None) -> Iterator[Path | None]:
    """The recording's file, then a new one for each time that the source changes."""
    if record is None:
        yield from itertools.repeat(None)
        return
    path = Path(record).expanduser()
    yield path
    for part in itertools.count(2):
        if not (later := path.with_stem(f"{path.stem}-{part}")).exists():
            log.warning("The recording goes on in %s.", later)
            yield later


def _announce(layout: Layout) -> None:
    info, count = layout.raw, len(layout.raw.channels)
    log.info(
        "%s: %d channel%s at %g Hz, through %s.",
        *(
            info.name,
            count,
            "s" * (count > 1),
            info.rate_hz,
            " then ".join(layout.settings["filters"]),
        ),
    )
