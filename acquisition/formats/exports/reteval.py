"""LKC RETeval's CSV: a key and its description, then a pair of columns for each result."""

from acquisition.formats.cells import Cells
from acquisition.formats.exports.traces import Export, Trace, first_cell, numbered
from stream_filters.markers import Eye
from stream_filters.stated import Stated
from stream_filters.stimulus import CANDELAS, SLOWEST_FLICKER_HZ, TROLANDS, Adaptation, Stimulus

_EYES: dict[str, Eye] = {"RightEye": "OD", "LeftEye": "OS"}
# Our column, and the factor that gives it our sign and size.
_MEASURES = {
    "AWaveAmplitude": ("a_uv", -1),
    "AWaveTime": ("a_ms", 1),
    "BWaveAmplitude": ("b_uv", 1),
    "BWaveTime": ("b_ms", 1),
    "PhNRAtMinVolts": ("phnr_uv", -1),
    "PhNRAtMinTime": ("phnr_ms", 1),
    "WaveformAmplitude": ("flicker_uv", 1),
    "WaveformImplicitTime": ("flicker_ms", 1),
    "FundamentalAmplitude": ("harmonic1_uv", 0.5),
    "FundamentalImplicitTime": ("harmonic1_ms", 1),
}


def recognises(lines: list[str]) -> bool:
    keys = {first_cell([line]) for line in lines}
    return first_cell(lines) == "PatientID" and bool(keys & {"PatientBirthdate", "TestedEye"})


def read(cells: Cells) -> Export:
    cells.check_end()
    heads = cells.rows_keyed("Reported Waveform")
    if not heads:
        raise cells.error("has no Reported Waveform: it is cut short, or was saved without one")
    head = heads[0]
    width = len(cells.rows[head])
    if width < 4 or set(zip(*[iter(cells.rows[head][2:])] * 2, strict=False)) != {("ms", "uV")}:
        raise cells.unknown("its Reported Waveform is not in pairs of ms and uV")
    end = next((r for r in range(head + 1, len(cells.rows)) if cells.text(r, 0)), len(cells.rows))
    results = []
    for step, column in enumerate(range(2, width - 1, 2), 1):
        rows = cells.filled(head + 1, column)
        rows = range(rows.start, min(rows.stop, end))
        channel, condition, stated = _Result(cells, head, width - column).describe(step)
        time_ms, uv = cells.numbers(rows, column), cells.numbers(rows, column + 1)
        results.append(Trace(channel, condition, time_ms, uv, stated))
    traces = [trace for trace in results if len(trace.uv)]
    for trace in traces:
        if any(
            k.endswith("_ms") and ms > trace.time_ms[-1] for k, ms in trace.stated.device.items()
        ):
            raise cells.cut_short(f"result {trace.stated.step} ends before the device's marks")
    if end == len(cells.rows) and any(cells.rows[-1]):
        cells.warn(
            "file-cut-short", "it ends with its Reported Waveform, so a cut there would not show."
        )
    repeated = [(trace.channel, trace.stated.device) for trace in traces]
    if lone := [t for t in results if (t.channel, t.stated.device) not in repeated]:
        cells.warn(
            "data-left-out", f"{len(lone)} of its results have no waveform, and are left out."
        )
    for channel in {trace.channel for trace in traces}:
        places = [place for place, trace in enumerate(traces) if trace.channel == channel]
        names = numbered([traces[place].condition for place in places], "result")
        for place, name in zip(places, names, strict=True):
            traces[place] = traces[place]._replace(condition=name)
    return Export(traces)


class _Result:
    """Descriptions hold commas and stray quotes, so a result's cells count from the right."""

    def __init__(self, cells: Cells, key_rows: int, from_right: int) -> None:
        self._cells = cells
        self._places = {
            texts[0]: (row, len(texts) - from_right)
            for row, texts in enumerate(cells.rows[:key_rows])
            if len(texts) >= from_right + 2
        }

    def _place(self, start: str) -> tuple[int, int]:
        # A key's unit has characters that differ with the encoding.
        alike = (place for key, place in self._places.items() if key.startswith(start))
        return self._places.get(start) or next(alike if "(" in start else iter(()), (-1, -1))

    def text(self, key: str) -> str:
        return self._cells.text(*self._place(key))

    def number(self, key: str) -> float | None:
        return self._cells.stated(*self._place(key))

    def describe(self, step: int) -> tuple[str, str, Stated]:
        unit, short = (CANDELAS, "cd") if self.number("Flash (Td") is None else (TROLANDS, "Td")
        strength, background = self.number(f"Flash ({short}"), self.number(f"Background ({short}")
        rate_hz = self.number("Stimulus Frequency") or 0
        flicker_hz = rate_hz if rate_hz >= SLOWEST_FLICKER_HZ else None
        adaptation: Adaptation | None = (
            None if background is None else "light" if background else "dark"
        )
        if flicker_hz and not background:  # The flicker itself adapts the eye.
            adaptation = None
        words = [] if strength is None else [f"{strength:g} {unit} {self.text('FlashColor')}"]
        if background:
            words.append(
                f"on {background:g} {unit.replace('·s', '')} {self.text('BackgroundColor')}"
            )
        words += [f"{rate_hz:.3g} Hz flicker"] * bool(flicker_hz)
        device = {
            name: factor * value
            for key, (name, factor) in _MEASURES.items()
            if (value := self.number(key)) is not None
        }
        eye = _EYES.get(self.text("TestedEye"))
        stimulus = Stimulus(eye, strength, unit, background, adaptation, flicker_hz)
        return (
            eye or "eye",
            " ".join(" ".join(words).split()),
            Stated(stimulus, eye, "flash", step, device),
        )
