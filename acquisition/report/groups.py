"""Responses that belong together: an intensity series, and the hexagons of a multifocal field."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from acquisition.session.measurer import Measurer
from stream_filters.erg.hexagons import hexagons
from stream_filters.erg.results import Entry, Multifocal, Series
from stream_filters.erg.series import naka_rushton
from stream_filters.stated import Stated

_FEWEST_HEXAGONS = 19


def intensity_series(entries: Sequence[Entry]) -> Iterator[Series]:
    """One file's flashes that differ only in strength."""
    groups: dict[object, list[Entry]] = {}
    for entry in entries:
        stimulus = entry.stated.stimulus
        if entry.kind == "flash" and stimulus.strength and entry.is_flashed:
            groups.setdefault((entry.channel_family, replace(stimulus, strength=None)), []).append(
                entry
            )
    for group in groups.values():
        group.sort(key=lambda entry: entry.stated.stimulus.strength or 0)
        if len({entry.stated.stimulus.strength for entry in group}) < 2:
            continue
        first, fit = group[0], None
        adaptation = first.stated.stimulus.adaptation
        points = [(e.stated.stimulus.strength, b.uv) for e in group if (b := e.measures.waves["b"])]
        if adaptation == "dark" and points:
            fit = naka_rushton(*np.array(points).T)
        words = [first.channel_family, adaptation and f"{adaptation}-adapted"]
        yield Series(" · ".join(filter(None, words)) or "flashes", group, fit)


def multifocal(entries: Sequence[Entry], measurer: Measurer) -> Multifocal | None:
    """One file's kernels. Where it names no rings, its traces are taken as hexagons, row by row."""
    kernels = [entry for entry in entries if entry.kernel and entry.is_finished]
    field = [entry for entry in kernels if entry.stated.part in ("hexagon", None)]
    if len(field) < _FEWEST_HEXAGONS:
        return None
    rings = [entry for entry in kernels if entry.stated.part == "ring"]
    places = hexagons(len(field))
    if not rings and places and len({len(entry.average.time_ms) for entry in field}) == 1:
        for ring in sorted({place.ring for place in places}):
            members = [e for e, place in zip(field, places, strict=True) if place.ring == ring]
            mean_uv = np.mean([entry.average.mean_uv for entry in members], axis=0)
            average = replace(members[0].average, channel=f"Ring {ring}", mean_uv=mean_uv)
            area_deg2 = float(np.mean([entry.stated.area_deg2 or 0 for entry in members])) or None
            stated = Stated(kind="kernel", part="ring", area_deg2=area_deg2)
            rings.append(measurer.entry(average, stated))
    return Multifocal(field[0].file, field, rings)
