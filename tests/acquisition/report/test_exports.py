import csv
import re
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest

from acquisition import UserError, clean_file, make_report
from tests import exports
from tests.exports import STRENGTHS, share
from tests.responses import bump, erg, kernel, times_ms, truth

A_UV, A_MS, B_UV, B_MS = truth(erg)
SYSTEMS = {
    "Espion": exports.espion,
    "RETeval": exports.reteval,
    "Roland": exports.roland,
    "PERG-IOBA": exports.perg_ioba,
}


@pytest.fixture
def saved(tmp_path):
    def save(data, name="in.txt"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


def table(path, **columns):
    rows = zip(*columns.values(), strict=True)
    path.write_text(exports.lines([list(columns), *rows], ","), encoding="utf-8")
    return path


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_espion_steps_keep_their_eye_strength_and_marks(saved, tmp_path):
    made = make_report(saved(exports.espion()), tmp_path / "out")
    rows = {(row["channel"], row["step"]): row for row in made.measures}
    for step, strength in enumerate(STRENGTHS, 1):
        row = rows["OS", step]
        assert (row["eye"], row["strength"], row["adaptation"]) == ("OS", strength, "dark")
        assert row["b_uv"] == pytest.approx(0.8 * share(strength) * B_UV, rel=0.005)
        assert (row["device_a_uv"], row["device_b_uv"]) == (step, 10 * step + 2)
        assert row["b_a_ratio"] == pytest.approx(B_UV / A_UV, rel=0.01)
    assert (rows["OD", 6]["flicker_hz"], rows["OD", 6]["device_flicker_uv"]) == (30, 61)
    assert rows["OD", 6]["flicker_uv"] == pytest.approx(20, rel=0.01)
    assert (rows["OD OPs", 5]["b_uv"], rows["OD OPs", 5]["o2_ms"]) == (None, 29)
    assert made.warnings == []

    od, _ = read(tmp_path / "out/series.csv")
    fit = [float(od[name]) for name in ("vmax_uv", "k", "n")]
    assert (fit, od["doubtful"]) == (pytest.approx([B_UV, 0.02, 1], rel=0.01), "")
    images = {file.stem: ElementTree.parse(file) for file in made.files if file.suffix == ".svg"}
    assert {"averages", "eyes", "series"} <= set(images)
    assert {"OD", "OS"} <= {text.strip() for text in images["eyes"].getroot().itertext()}
    for file in made.files:
        assert not re.search(f"{exports.SUBJECT}|{exports.BIRTH}".encode(), file.read_bytes())


def test_espion_with_commas_and_no_contents(saved):
    rows = make_report(saved(exports.espion(contents=False))).measures
    assert [row["condition"] for row in rows[:4]] == ["Step 1"] * 3 + ["Step 2"]
    assert rows[12]["b_uv"] == pytest.approx(share(1) * B_UV, rel=0.005)
    assert (rows[15]["kind"], rows[12]["strength"]) == ("flicker", None)


def test_reteval(saved):
    made = make_report(saved(exports.reteval()))
    flash, flicker = made.measures
    assert (flash["eye"], flash["strength"], flash["strength_unit"]) == ("OS", 38, "Td·s")
    found = [flash[name] for name in ("a_uv", "b_uv", "phnr_uv", "device_a_uv")]
    assert found == pytest.approx([4, 20, 6, 4.1], rel=0.03)
    assert flash["phnr_ms"] == pytest.approx(70, abs=2)
    assert (flicker["eye"], flicker["strength"], flicker["background"]) == ("OD", 3, 30)
    assert flicker["harmonic1_uv"] == pytest.approx(flicker["device_harmonic1_uv"], rel=0.01)
    assert flicker["flicker_low_uv"] is None  # Copies of one cycle show no noise.
    assert made.warnings == []


def test_roland_gives_ring_means_as_densities(saved, tmp_path):
    made = make_report(saved(exports.roland()), tmp_path / "out")
    assert len(made.measures) == 22
    assert {(r["kind"], r["eye"], r["device_p1_ms"]) for r in made.measures} == {
        ("kernel", "OS", 31)
    }
    densities = [float(row["p1_nv_per_deg2"]) for row in read(tmp_path / "out/rings.csv")]
    assert densities == pytest.approx(np.multiply([1, 2, 3], 50 * truth(kernel)[2]), rel=0.01)
    assert (tmp_path / "out/figures/multifocal.svg").exists()


def test_a_plain_table_of_hexagons_gets_its_rings(tmp_path):
    ms, rings = times_ms(1200, 0, 100), [3, 3, 3, 3, 2, 2, 3, 3, 2, 1, 2, 3, 3, 2, 2, 3, 3, 3, 3]
    path = table(
        tmp_path / "in.csv", t_ms=ms, **{f"h{n}": r * kernel(ms) for n, r in enumerate(rings)}
    )
    (field,) = make_report(path).content.multifocal
    found = [ring.measures.b.uv for ring in field.rings]
    assert found == pytest.approx(np.multiply([1, 2, 3], truth(kernel)[2]), rel=0.01)


def test_perg_ioba(saved):
    rows = make_report(saved(exports.perg_ioba())).measures
    assert [(row["channel"], row["eye"]) for row in rows[2:]] == [("RE_2", "OD"), ("LE_2", "OS")]
    for row, gain in zip(rows, (1, 0.5, 1, 0.5), strict=True):
        assert (row["p50_uv"], row["n95_uv"]) == pytest.approx((3.85 * gain, 5.95 * gain), rel=0.02)
        assert (row["p50_ms"], row["n95_ms"]) == pytest.approx((52, 98), abs=1.5)
        assert row["b_uv"] is None


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_file_that_is_cut_short_names_its_format(saved, name):
    data = SYSTEMS[name]()
    for part in 0.02, 0.3, 0.7, 0.9:
        cut = data[: int(part * len(data))]
        with pytest.raises(UserError, match=f"{name}.*cut short") as error:
            make_report(saved(cut[: cut.rfind(b"\n") + 4]))
        assert exports.SUBJECT not in str(error.value)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("Espion", b"(nV)", b"(counts)", "no unit of voltage"),
        ("Espion", b"\tChan\t", b"\tKanal\t", "does not begin with"),
        ("Espion", b"\tData Table", b"\t", "no Data Table"),
        ("Espion", b"\t1\t3\t1\tRE\t", b"\t\t1\t3\t1\tRE\t", "line 8 has too many cells"),
        ("Espion", b"\tOP1\t13\t", b"\tOP1\t13\n\t", "line 8 is broken"),
        ("RETeval", b"ms,uV", b"s,V", "pairs of ms and uV"),
        ("Roland", b"Sample Freq", b"Rate", "no Sample Freq"),
        ("Roland", b";1020;", f";{exports.SUBJECT};".encode(), "cell 3 of line 5 should be"),
        ("PERG-IOBA", b"LE_2", b"OS_2", "repeat 2 is not headed"),
    ],
)
def test_an_unknown_variant_names_the_format_and_the_cause(saved, name, old, new, cause):
    with pytest.raises(UserError, match=f"{name}.*{cause}"):
        make_report(saved(SYSTEMS[name]().replace(old, new)))


def test_an_export_is_no_recording(saved, tmp_path):
    with pytest.raises(UserError, match="Use `ergline report`"):
        clean_file(saved(exports.espion()), tmp_path / "out.csv")
    with pytest.raises(UserError, match="--triggers is for continuous"):
        make_report(saved(exports.roland()), triggers="channel:x")


def test_workbooks_hold_tables_and_exports(tmp_path):
    book, ms = openpyxl.Workbook(), times_ms(1000, -20, 200)
    book.active.append(["Only a note"])
    traces = [["t (ms)", 'a "b" (mV)'], *np.column_stack([ms, erg(ms) / 1000]).tolist()]
    for name, rows in ("traces", traces), ("device", exports.espion_rows()):
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if isinstance(cell, str) and not cell else cell for cell in row])
    book.save(path := tmp_path / "in.xlsx")
    made = make_report(path)
    assert made.measures[0]["channel"] == 'a "b"'
    assert made.measures[0]["b_uv"] == pytest.approx(B_UV, rel=0.005)
    assert "--sheet picks another: device" in made.warnings[0]
    assert len(make_report(path, sheet="device").measures) == 18
    with pytest.raises(UserError, match="Did you mean 'device'"):
        make_report(path, sheet="devise")


def test_short_full_field_traces_are_no_kernels_and_a_late_blink_spares_their_waves(tmp_path):
    ms, rng = times_ms(1000, 0, 100), np.random.default_rng(0)
    columns = {f"s{n}": 0.65 * erg(ms) + rng.normal(0, 0.5, len(ms)) for n in range(20)}
    columns["s0"] += 300 * bump(ms, 95, 5)
    rows = make_report(table(tmp_path / "in.csv", t_ms=ms, **columns), traces=True).measures
    assert {row["kind"] for row in rows} == {"flash"}
    for row in rows:
        assert (row["a_uv"], row["b_uv"]) == pytest.approx((0.65 * A_UV, 0.65 * B_UV), rel=0.06)
    assert "artefact" in rows[0]["notes"]


def test_times_of_day_count_from_the_first_row(tmp_path):
    ms = times_ms(1000, 0, 200)
    clock = [f"2020-01-01 11:20:{48 + one / 1000:.4f}" for one in ms]
    made = make_report(table(tmp_path / "in.csv", time=clock, OD=erg(ms)), traces=True)
    assert made.measures[0]["b_ms"] == pytest.approx(B_MS, abs=1)
    assert "from the first row" in made.warnings[0]


def test_a_vep_and_a_users_windows(tmp_path):
    ms = times_ms(1000, -20, 400)
    vep = 9 * bump(ms, 104, 10) - 3 * bump(ms, 72, 7) - 5 * bump(ms, 150, 14)
    path = table(tmp_path / "in.csv", t_ms=ms, Oz=vep, slow=erg(ms / 4))
    row = make_report(path, kind="vep").measures[0]
    assert (row["p100_uv"], row["p100_ms"]) == (pytest.approx(11.9, rel=0.01), 104)
    assert make_report(path).measures[1]["b_ms"] is None
    (waves := tmp_path / "waves.toml").write_text("[flash]\nb = [100, 300]\nphnr = [300, 380]")
    assert make_report(path, waves=waves).measures[1]["b_ms"] == pytest.approx(4 * B_MS, abs=1)
    for text, cause in [
        ("[flesh]", "Did you mean 'flash'"),
        ("[flash]\nc = [1, 2]", "has the waves a, b, phnr"),
        ("[flash]\nb = 3", "a wave and its window"),
        ("[flash]\nb = [9, 3]", "first and last ms"),
    ]:
        waves.write_text(text)
        with pytest.raises(UserError, match=cause):
            make_report(path, waves=waves)
