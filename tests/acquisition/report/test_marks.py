import csv

import numpy as np
import pytest

from acquisition import UserError, make_report
from tests.responses import add, bump, erg, recording, truth
from viewers.report import pdf, svg

B_UV, B_MS = truth(erg)[2:]


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Reports on six sweeps. The second has a blink, and the fourth is twice as large."""
    samples, frames = recording(6, noise_uv=0.2)
    add(samples[:, 0], frames[1], lambda ms: 600 * bump(ms, 200, 30))
    add(samples[:, 0], frames[3], erg)
    columns = np.arange(len(samples)) / 1000, samples, np.isin(np.arange(len(samples)), frames)
    path = tmp_path / "in.csv"
    np.savetxt(path, np.column_stack(columns), delimiter=",", header="time,=OD,f", comments="")
    monkeypatch.setattr(pdf, "render", lambda *_: b"")
    monkeypatch.setattr(svg, "render", lambda _: {})
    options = {"triggers": "channel:f", "filters": ["none"], "overwrite": True}
    return lambda **more: make_report(path, tmp_path, **options, **more).measures[0]


def edit(path, changes, delimiter=",", encoding="utf-8"):
    with path.open(newline="", encoding="utf-8") as file:
        rows = [row | changes.get(row["mark"], {}) for row in csv.DictReader(file)]
    with path.open("w", newline="", encoding=encoding) as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows)
    return path


def test_sweeps_are_dropped_and_restored_and_untouched_marks_follow(report, tmp_path):
    before = report()
    assert (before["sweeps"], before["b_uv"]) == (5, pytest.approx(1.2 * B_UV, rel=0.01))
    marks = edit(tmp_path / "marks.csv", {"sweep 2": {"keep": "Yes"}, "sweep 4": {"keep": "no"}})
    row = report(marks=marks)
    assert (row["sweeps"], row["b_uv"]) == (5, pytest.approx(B_UV, rel=0.01))
    assert row["by_hand"] == "sweep 2, sweep 4"
    assert "dropped by hand: sweep 4; restored by hand: sweep 2" in row["notes"]
    assert report(marks=marks) == row  # The file that it wrote holds the same edits.


@pytest.mark.parametrize(("delimiter", "encoding"), [(";", "utf-8-sig"), ("\t", "utf-16")])
def test_marks_are_moved_and_removed(report, tmp_path, delimiter, encoding):
    report()
    marks = edit(
        tmp_path / "marks.csv", {"b": {"ms": "40,0"}, "a": {"ms": ""}}, delimiter, encoding
    )
    row = report(marks=marks)
    assert (row["a_uv"], row["b_ms"], row["b_from"]) == (None, 40, "baseline")
    assert row["b_uv"] == pytest.approx(1.2 * erg(np.array(40.0)), rel=0.01)
    assert row["by_hand"] == "b, a"
    assert report(marks=marks) == row


def test_a_title_and_headings_in_words_make_no_edit_of_an_untouched_mark(report, tmp_path):
    report()
    marks = edit(tmp_path / "marks.csv", {"b": {"ms": "40"}})
    heading, rest = marks.read_text().split("\n", 1)
    marks.write_text(f"My marks; day 1\n\n{heading.replace('_', ' ').title()}\n{rest}")
    assert report(marks=marks)["by_hand"] == "b"


def test_edits_that_are_not_given_back_are_never_overwritten(report, tmp_path):
    report()
    edited = edit(tmp_path / "marks.csv", {"b": {"ms": "40"}}).read_bytes()
    assert report()["b_ms"] == pytest.approx(B_MS, abs=1)
    report()
    assert [file.read_bytes() for file in tmp_path.glob("marks-*.csv")] == [edited]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"b": {"ms": "soon"}}, "line 3.*ms is a number"),
        ({"b": {"ms": "900"}}, "runs from -100 to 250 ms"),
        ({"b": {"ms": "40", "mark": "c"}}, "no mark 'c'"),
        ({"b": {"ms": "40", "channel": "OS"}}, "has no b of"),
        ({"sweep 1": {"keep": "maybe"}}, "yes or no"),
        ({"sweep 1": {"keep": "no", "at_s": "1.5"}}, "No sweep .* at 1.5 s"),
        ({"sweep 1": {"keep": "no", "at_s": "", "mark": "sweep 7"}}, "no sweep 7"),
        ({"sweep 1": {"keep": "no", "at_s": "", "mark": "blink"}}, "Name a sweep as"),
    ],
)
def test_an_edit_that_fits_nothing_is_refused(report, tmp_path, changes, message):
    report()
    with pytest.raises(UserError, match=message):
        report(marks=edit(tmp_path / "marks.csv", changes))
