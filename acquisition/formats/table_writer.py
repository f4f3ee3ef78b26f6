"""CSV and TSV: `time` in seconds from the first sample, then the cleaned channels."""

import csv
import io
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from acquisition.formats.output import FileWriter, is_filled
from acquisition.model.findings import emit
from acquisition.model.signals import Block, Floats, Layout
from acquisition.model.text import to_cell

_UV_DECIMALS = 4
_TIME_DECIMALS = 9
_CELLS_AT_ONCE = 1 << 19


class TableWriter(FileWriter):
    """Arrow writes the numbers, with a decimal point in any locale."""

    def __init__(self, path: Path, layout: Layout) -> None:
        super().__init__(path)
        self._info = layout.cleaned
        self._delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
        self._rows_at_once = _CELLS_AT_ONCE // len(self._info.channels)
        self._next_frame = 0
        header = io.StringIO()
        csv.writer(header, delimiter=self._delimiter).writerow(
            ["time", *map(to_cell, self._info.labels)]
        )
        self.write(header.getvalue().removesuffix("\r\n").encode(errors="replace") + b"\n")

    def cleaned(self, first_frame: int, block: Block, uncleaned: Floats) -> None:
        lost = first_frame - self._next_frame
        if is_filled(lost, self._info.rate_hz):
            self._write_rows(np.broadcast_to(np.nan, (max(lost, 0), len(self._info.channels))))
        else:
            gap_s = lost / self._info.rate_hz
            text = f"a gap of {gap_s:.0f} s is too long to fill with nan, so the time jumps there."
            emit("output-altered", text, file=self.path.name)
            self._next_frame = first_frame
        self._write_rows(block.samples)

    def _write_rows(self, samples: Floats) -> None:
        for start in range(0, len(samples), self._rows_at_once):
            part = samples[start : start + self._rows_at_once]
            frames = self._next_frame + np.arange(len(part), dtype=np.float64)
            self._next_frame += len(part)
            columns = [np.round(frames / self._info.rate_hz, _TIME_DECIMALS)]
            for channel, values in zip(self._info.channels, part.T, strict=True):
                column = values.astype(np.float64)
                with np.errstate(over="ignore", invalid="ignore"):
                    is_uv = channel.kind == "signal"
                    # Adding zero turns -0 into 0.
                    columns.append(np.round(column, _UV_DECIMALS) + 0.0 if is_uv else column)
            # `pa.array` would import pandas, where that is installed, at a cost of half a second.
            arrays = [
                pa.Array.from_buffers(pa.float64(), len(part), [None, pa.py_buffer(column)])
                for column in columns
            ]
            text = pa.BufferOutputStream()
            pyarrow.csv.write_csv(
                pa.Table.from_arrays(arrays, names=[""] * len(arrays)),
                text,
                pyarrow.csv.WriteOptions(include_header=False, delimiter=self._delimiter),
            )
            self.write(memoryview(text.getvalue()))
