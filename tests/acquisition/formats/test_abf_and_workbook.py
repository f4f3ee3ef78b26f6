import struct

import numpy as np
import openpyxl
import pyabf
import pytest

from acquisition import UserError, make_report
from acquisition.formats import abf, open_recording, workbook
from tests.responses import erg, times_ms, truth


@pytest.fixture
def sweeps(tmp_path):
    """Four sweeps in mV, by pyABF's own writer, each with a flash 0.2 s after its start."""
    path, ms = tmp_path / "in.abf", times_ms(2000, -200, 599.5)
    pyabf.abfWriter.writeABF1(np.tile(erg(ms) / 1000, (4, 1)), str(path), 2000, units="mV")
    return path


def test_sweeps_are_averaged_at_a_time_after_their_start(sweeps):
    with pytest.raises(UserError, match="needs triggers"):
        make_report(sweeps)
    (row,) = make_report(sweeps, triggers="lsl:sweeps,delay_ms=200", filters=["none"]).measures
    assert row["sweeps"] == 4
    assert (row["b_uv"], row["b_ms"]) == pytest.approx(truth(erg)[2:], rel=0.01)


def test_a_logic_line_is_told_from_a_signal():
    pulse = np.where(np.arange(1000) // 10 == 30, 4.5, 0.001)
    assert abf._is_logic(pulse, 1e6)
    assert not abf._is_logic(pulse, 1e3)
    assert not abf._is_logic(5 * np.sin(np.arange(1000) / 9), 1e6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:9000], "cut short: .* bytes"),
        (lambda data: data[:40], "cut short, damaged"),
        (lambda data: data[:10] + struct.pack("<i", 2**30) + data[14:], "ergline takes"),
        (lambda data: data[:16] + struct.pack("<i", 2**30) + data[20:], "ergline takes"),
    ],
)
def test_a_bad_abf_file_is_named_as_one(sweeps, change, message):
    sweeps.write_bytes(change(sweeps.read_bytes()))
    with pytest.raises(UserError, match=f"ABF file.*{message}"):
        open_recording(sweeps)


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_CELLS", "cells"), ("MAX_WORKBOOK_BYTES", "unpacks"), ("", "cut")]
)
def test_a_workbook_that_is_too_large_or_cut_is_refused(tmp_path, monkeypatch, limit, message):
    book = openpyxl.Workbook()
    for row in [["time", "OD"], *([n / 1000, n] for n in range(100))]:
        book.active.append(row)
    for name in "good", "bad":
        book.save(path := tmp_path / f"{name}.xlsx")
    assert open_recording(tmp_path / "good.xlsx").info.rate_hz == 1000
    if limit:
        monkeypatch.setattr(workbook, limit, 150)
    else:
        path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(UserError, match=f"workbook.*{message}"):
        open_recording(path)
