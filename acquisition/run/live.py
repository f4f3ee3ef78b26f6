"""A live run from start to end: connect, warm up, run, and begin anew if the source changes."""

import contextlib
import itertools
import logging
import math
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from acquisition import lsl
from acquisition.lsl.outlets import SUFFIXES
from acquisition.lsl.sources import LslSource
from acquisition.model.address import Address, parse_address
from acquisition.model.errors import SourceChangedError, UserError
from acquisition.model.signals import Layout, Source
from acquisition.run.background import Background
from acquisition.run.loop import Session
from acquisition.run.pipeline import Pipeline, parse_filters, warm_up
from acquisition.run.settings import Settings
from acquisition.run.side_streams import SideStream
from acquisition.run.status import Figures

log = logging.getLogger(__name__)

_LEAST_PATIENCE_S = 30.0
_LOOK_S = 0.1


def run_live(
    settings: Settings, show: Callable[[Figures], None], started: Callable[[], None] | None = None
) -> list[Figures]:
    """Run until the duration or Ctrl-C. Gives the last figures for each shape the source had.

    `show` is called twice a second, and may be slow. `started` is called once the outlet is open.
    """
    lsl.configure(settings.local)
    address = _check_addresses(settings)
    parse_filters(settings)
    warming = Background(lambda: warm_up(settings))
    # The status must not keep the loop from the interpreter for the default 5 ms.
    sys.setswitchinterval(2e-4)
    results: list[Figures] = []
    with contextlib.ExitStack() as stack:
        sides = [stack.enter_context(contextlib.closing(side)) for side in _side_streams(settings)]
        source = stack.enter_context(contextlib.closing(_open_source(settings, address)))
        warming.result()
        ends_at = math.inf
        for record in _record_paths(settings):
            pipeline = Background(lambda: Pipeline(source.info, settings)).result()
            _announce(pipeline.layout)
            pipeline.routing.announce()
            for side in sides:
                side.start(again=bool(results))
            if address and not results:
                source.start()  # Whoever sees the outlet may push at once.
            session = Session(source, pipeline, sides, record)
            try:
                log.info("Publishing %r on LSL. Ctrl-C ends it.", settings.name)
                if not results:
                    if not address:
                        source.start()
                    (started or (lambda: None))()
                    ends_at = time.monotonic() + (settings.duration or math.inf)
                session.start(ends_at)
                with contextlib.suppress(KeyboardInterrupt):
                    shown = None
                    while not session.stop.wait(_LOOK_S):
                        if session.figures is not shown:
                            show(shown := session.figures)
            finally:
                session.close()
            results.append(session.figures)
            if not isinstance(session.error, SourceChangedError):
                break
            log.warning("%s came back changed. The outlets open anew.", source.info.name)
        if session.error is not None:
            raise session.error
    return results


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
    for read in (address, settings.reference_address, settings.trigger_address):
        if read and read.kind == "lsl" and read.name in own:
            raise UserError(
                f"{read.name!r} is the name of this run's own outlet, which it never reads. "
                "Give the outlet another with --name."
            )
    return address


def _open_source(settings: Settings, address: Address | None) -> Source:
    if address is None:
        from acquisition.boards.source import BoardSource

        return BoardSource(str(settings.source), settings.port)
    patience_s = settings.duration and max(settings.duration, _LEAST_PATIENCE_S)
    return LslSource(address, lsl.find(address, patience_s))


def _side_streams(settings: Settings) -> Iterator[SideStream]:
    roles = {"trigger": settings.trigger_address, "reference": settings.reference_address}
    for role, address in roles.items():
        if address is not None and address.kind == "lsl":
            yield SideStream(address, role, coded=bool(settings.eye_codes))


def _record_paths(settings: Settings) -> Iterator[Path | None]:
    """The recording's file, then a new one for each time that the source changes."""
    if settings.record is None:
        yield from itertools.repeat(None)
        return
    path = Path(settings.record).expanduser()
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
