"""Roland Consult's multifocal CSV: keyed lines under their heads, then tables of curves."""

from acquisition.formats.cells import Cells
from acquisition.formats.exports.traces import Export, Trace
from stream_filters.markers import MarkerRules
from stream_filters.stated import Stated

_MEASURES = {
    "Amplitude N1 [V]": ("n1_uv", 1e6),
    "Peak Time N1 [s]": ("n1_ms", 1e3),
    "Amplitude P1 [V]": ("p1_uv", 1e6),
    "Peak Time P1 [s]": ("p1_ms", 1e3),
}
_PARTS = {"Segment": "hexagon", "Ring": "ring"}


def recognises(lines: list[str]) -> bool:
    return "Roland Consult" in next(iter(lines), "")


def read(cells: Cells) -> Export:
    cells.check_end()

    def place(key: str, head: str) -> tuple[int, int]:
        for row in cells.rows_keyed(key):
            if row and head in cells.rows[row - 1]:
                return row, cells.rows[row - 1].index(head)
        return -1, -1

    rate_hz = cells.stated(*place("Derivation", "Sample Freq [Hz]"))
    starts = cells.rows_keyed("Sum Curves") + cells.rows_keyed("Segment Curves")
    if not cells.rows_keyed("Segment Curves"):
        raise cells.error("has no Segment Curves: it is cut short, or is not of a multifocal test")
    if not rate_hz or rate_hz < 0:
        raise cells.unknown("its Derivation states no Sample Freq [Hz]")
    eye = MarkerRules().eye(cells.text(*place("Derivation", "Channel")))
    points = round(rate_hz * (cells.stated(*place("Derivation", "Curve Length [s]")) or 0))
    if len(cells.rows_keyed("Segment Curves")) > 1:
        raise cells.unknown("it holds several examinations. Export each by itself")

    head = next((r for r, row in enumerate(cells.rows) if "Amplitude P1 [V]" in row), None)
    heads = [] if head is None else cells.rows[head]
    listed = {} if head is None else {cells.text(r, 0): r for r in cells.filled(head + 1, 0)}

    def value(name: str, title: str) -> float | None:
        known = name in listed and title in heads
        return cells.stated(listed[name], heads.index(title)) if known else None

    traces = []
    for start in starts:
        rows = cells.filled(start + 2, 0)
        rows = range(rows.start, min([rows.stop, *(later for later in starts if later > start)]))
        if len(rows) < max(1, points - 1 + (rows.stop >= len(cells.rows))):
            raise cells.cut_short(f"its curves have {len(rows)} of their {points} points")
        if cells.text(start + 1, 0) != "Point" or "[V]" not in " ".join(cells.rows[start]):
            raise cells.unknown("its curves are not listed by Point, in volts")
        time_ms = 1000 * (cells.numbers(rows, 0) - 1) / rate_hz
        for column, name in enumerate(cells.rows[start + 1]):
            if not (column and name):
                continue
            name = f"Segment {name[1:]}" if name[0] == "S" and name[1:].isdigit() else name
            device = {
                ours: factor * number
                for title, (ours, factor) in _MEASURES.items()
                if (number := value(name, title)) is not None
            }
            part, area_deg2 = _PARTS.get(name.split()[0], "group"), value(name, "Area [deg^2]")
            stated = Stated(eye=eye, kind="kernel", device=device, part=part, area_deg2=area_deg2)
            traces.append(Trace(name, "", time_ms, 1e6 * cells.numbers(rows, column), stated))
    mains_hz = cells.stated(*place("Derivation", "Mains Freq [Hz]"))
    return Export(traces, mains_hz if mains_hz in (50, 60) else None)
