import contextlib
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.formats import ReadOptions, open_recording, read_traces
from acquisition.model.errors import UserError
from acquisition.model.limits import MAX_CHANNELS, MAX_LINE_BYTES
from tests.acquisition.formats.reading import read, read_content

VALUES = np.round(np.random.default_rng(1).normal(0, 900, (30, 2)), 2)
TIMES = np.arange(30) / 500


def table(header="time,OD,OS", row="{t:.3f},{a:.2f},{b:.2f}", end="\n"):
    rows = [
        row.format(t=t, ms=t * 1e3, a=a, b=b, n=n, mv=a / 1e3)
        for n, (t, (a, b)) in enumerate(zip(TIMES, VALUES, strict=True))
    ]
    return end.join([header, *rows, ""])


def continental(text):
    return text.translate(str.maketrans(",.", ";,"))


def with_line(number, line):
    lines = table().split("\n")
    lines[number - 1] = line
    return "\n".join(lines)


SPELLINGS = {
    "plain": table(),
    "windows lines": table(end="\r\n"),
    "old mac lines": table(end="\r"),
    "doubled returns": table(end="\r\r\n"),
    "no last line end": table().rstrip(),
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16": table().replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-be"),
    "utf-32": table().encode("utf-32"),
    "code page": table("time (s),OD (µV),OS (µV)").encode("cp1252"),
    "semicolons": table().replace(",", ";"),
    "decimal commas": continental(table()),
    "tabs and decimal commas": continental(table()).replace(";", "\t"),
    "quoted decimal commas": table(row='"{t:.3f}","{a:.2f}","{b:.2f}"').replace(".", ","),
    "thousands": table(row='{t:.3f},"{a:,.2f}","{b:,.2f}"'),
    "thousands with points": table("time;OD;OS", "{t:.3f};{a:,.2f};{b:,.2f}").translate(
        str.maketrans(",.", ".,")
    ),
    "blanks": table("time (s)  OD (uV)  OS (uV)", "{t:8.3f} {a:10.2f} {b:10.2f}"),
    "padding": table("time , OD , OS", " {t:.3f} , {a:.2f} , {b:.2f} "),
    "title": "Subject 12, left eye\n2026-01-02\n\n" + table(),
    "title padded by a spreadsheet": "Run,3,\n2026,,\n,,\n" + table() + ",,\n,,\n",
    "title as wide as the table": "Name,Ann,Smith\nAge,31,years\n" + table(),
    "title with an inch": '"Screen 24 wide\n' + table(),
    "separator line": "sep=;\n" + continental(table()),
    "empty rows": table(end="\n\n"),
    "comments": "# by numpy\n" + table("# time,OD,OS") + "# end\n",
    "capitals": table("TIME,OD,OS"),
    "ms": table("Time (ms),OD,OS", "{ms:g},{a},{b}"),
    "ms as a suffix": table("t_ms,OD_uV,OS_uV", "{ms:g},{a},{b}"),
    "ms after a slash": table("Zeit/ms,OD/µV,OS [μV]", "{ms:g},{a},{b}"),
    "ms alone": table("ms,OD,OS", "{ms:g},{a},{b}"),
    "row of units": table("time,OD,OS\nms,µV,-", "{ms:g},{a},{b}"),
    "unix ms": table("timestamp,OD,OS", "1700000000{ms:03.0f},{a},{b}"),
    "clock": table(row="2026-01-02T10:00:0{t:.3f},{a},{b}"),
    "time last": table("OD,OS,time", "{a},{b},{t:.3f}"),
    "exponents": table(row="{t:.6e},{a:.8E},{b:+.2f}"),
    "minus signs": table().replace("-", "−"),
    "trailing separator": table("time,OD,OS,", "{t:.3f},{a},{b},"),
    "trailing separator on rows": table(row="{t:.3f},{a},{b},"),
    "pandas index": table(",time,OD,OS", "{n},{t:.3f},{a},{b}"),
    "r index": table('"time","OD","OS"', '"{n}",{t:.3f},{a},{b}'),
    "column of text": table("time,subject,OD,OS", "{t:.3f},ann,{a},{b}"),
    "footer": table() + "End of data\n",
    "zeros after a crash": table().encode() + bytes(3_000_000),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same(tmp_path, name):
    got = read_content(tmp_path, SPELLINGS[name])
    assert (got.info.labels, got.info.rate_hz, got.info.steady) == (("OD", "OS"), 500, True)
    assert {channel.kind for channel in got.info.channels} == {"signal"}
    np.testing.assert_array_equal(got.samples, VALUES)
    np.testing.assert_array_equal(got.frames, np.arange(30))


@pytest.mark.parametrize(
    ("text", "flag", "options"),
    [
        (table("OD,OS", "{a},{b}"), "--rate", {"rate_hz": 500}),
        (table("", "{a},{b}"), "--rate", {"rate_hz": 500}),
        (table("0,1,2", "{n},{a},{b}"), "--rate", None),
        (table(row="{ms:g},{a},{b}"), "--time-unit", {"time_unit": "ms"}),
        (table(row="{ms:g},{a},{b}"), "--rate", {"rate_hz": 500}),
        (table(row="0,{a},{b}"), "--rate", {"rate_hz": 500}),
        (table(row="{t:.3f},{a:.2f},{b:.2f}").replace(".", ","), "semicolons", None),
    ],
)
def test_an_ambiguity_names_what_settles_it(tmp_path, text, flag, options):
    with pytest.raises(UserError, match=flag):
        read_content(tmp_path, text)
    if options:
        got = read_content(tmp_path, text, **options)
        assert got.info.rate_hz == 500
        np.testing.assert_array_equal(got.samples, VALUES)


@pytest.mark.parametrize(("decimal", "first"), [(",", 1.234), (".", 1234)])
def test_a_comma_before_three_digits_needs_the_flag(tmp_path, decimal, first):
    text = "OD\tOS\n1,234\t5\n7\t2,500\n"
    with pytest.raises(UserError, match="--decimal"):
        read_content(tmp_path, text, rate_hz=100)
    assert read_content(tmp_path, text, rate_hz=100, decimal=decimal).samples[0, 0] == first


def test_one_column_with_decimal_commas_is_not_two(tmp_path):
    text = "OD\n1,5\n-2,25\n3,0\n"
    with pytest.raises(UserError, match="--decimal"):
        read_content(tmp_path, text, rate_hz=100)
    got = read_content(tmp_path, text, rate_hz=100, decimal=",")
    assert got.samples.tolist() == [[1.5], [-2.25], [3.0]]


def test_a_code_page_is_announced_and_can_be_chosen(tmp_path, caplog):
    content = table("time,глаз,OS").encode("cp1251")
    read_content(tmp_path, content)
    assert "--encoding" in caplog.text
    assert read_content(tmp_path, content, encoding="cp1251").info.labels[0] == "глаз"
    with pytest.raises(UserError, match="--encoding"):
        read_content(tmp_path, content, encoding="hex")


def test_units_are_read_but_not_invented(tmp_path):
    text = table("time,OD (mV),EOG_V,Pin (D11),tilt [g]", "{t},{a},{b},0,1")
    channels = read_content(tmp_path, text).info.channels
    assert [(each.label, each.unit, each.kind) for each in channels] == [
        ("OD", "mV", "signal"),
        ("EOG_V", "", "signal"),
        ("Pin (D11)", "", "signal"),
        ("tilt", "g", "other"),
    ]


def test_a_channel_named_t_is_no_time(tmp_path):
    got = read_content(tmp_path, table("T,S", "{a},{b}"), rate_hz=500)
    np.testing.assert_array_equal(got.samples, VALUES)


def test_a_table_without_a_header_or_with_its_rate_in_the_title(tmp_path):
    bare = read_content(tmp_path, table("").lstrip())
    assert (bare.info.labels, bare.info.rate_hz) == (("ch1", "ch2"), 500)
    titled = read_content(tmp_path, "Sample rate: 0.5 kHz\n" + table("OD,OS", "{a},{b}"))
    assert titled.info.rate_hz == 500


def test_the_rate_flag_wins_aloud(tmp_path, caplog):
    got = read_content(tmp_path, table(), rate_hz=200)
    assert got.stamps[-1] == pytest.approx(29 / 200)
    assert "500 Hz" in caplog.text


@pytest.mark.parametrize("cell", ["nan", "NaN", "", "NA", "#N/A"])
def test_a_missing_cell_is_a_lost_sample(tmp_path, caplog, cell):
    got = read_content(tmp_path, with_line(5, f"0.006,{cell},{cell}"))
    assert np.isnan(got.samples).all(axis=1).nonzero()[0].tolist() == [3]
    assert len(got.samples) == 30
    assert not caplog.text


@pytest.mark.parametrize("line", [2, 5, 31])
@pytest.mark.parametrize("cell", ["abc", "1.2.3", "12 mV", "#VALUE!", '"1,5"', "1_0", "0x10"])
def test_a_bad_cell_is_named_and_lost(tmp_path, caplog, cell, line):
    got = read_content(tmp_path, with_line(line, f"{TIMES[line - 2]:.3f},{cell},7"))
    assert got.info.labels == ("OD", "OS")
    np.testing.assert_array_equal(got.samples[line - 2], [np.nan, 7])
    assert f"line {line} has {cell.strip(chr(34))!r}" in caplog.text


def test_a_point_among_decimal_commas_is_not_misread(tmp_path, caplog):
    lines = continental(table()).split("\n")
    lines[4] = "0,006;1.234;7"
    assert np.isnan(read_content(tmp_path, "\n".join(lines)).samples[3, 0])
    assert "'1.234'" in caplog.text


@pytest.mark.parametrize("line", ["0.006,1", "0.006,1,2,3", '0.006,"1,2', "time,OD,OS"])
def test_a_torn_line_is_a_lost_sample(tmp_path, caplog, line):
    got = read_content(tmp_path, with_line(5, line))
    assert got.frames[np.isfinite(got.samples).any(axis=1)].tolist() == [0, 1, 2, *range(4, 30)]
    assert "line 5" in caplog.text


def test_a_row_without_a_time_keeps_its_obvious_place(tmp_path):
    got = read_content(tmp_path, with_line(5, ",1,2") + "mean,3,4\n")
    assert (got.samples[3].tolist(), got.gaps, len(got.samples)) == ([1, 2], [], 30)


def test_a_last_line_cut_anywhere_is_left_out(tmp_path, caplog):
    text = table().rstrip()
    for cut in range(text.rindex("\n") + 2, len(text)):
        caplog.clear()
        np.testing.assert_array_equal(read_content(tmp_path, text[:cut]).samples, VALUES[:-1])
        assert "cut short" in caplog.text


def test_a_column_of_faults_is_refused(tmp_path):
    with pytest.raises(UserError, match=r"line 2 has '[\d.]+ mV'"):
        read_content(tmp_path, table(row="{t},{a} mV,{b}"))


def test_events_as_text_are_markers_and_as_numbers_a_channel(tmp_path):
    lines = [f"{n / 500},{n % 7},," for n in range(900)]
    lines[800] = '1.6,1,"OD, ""dim""\n2",5'
    got = read_content(tmp_path, "time,OD,event,trigger\n" + "\n".join(lines) + "\n")
    assert got.recording.markers == {"event": [(1.6, 'OD, "dim"\n2')]}
    assert got.samples[:, 1].nonzero()[0].tolist() == [800]


def test_repeated_labels_are_told_apart(tmp_path, caplog):
    assert read_content(tmp_path, table("time,OD,OD")).info.labels == ("OD", "OD_2")
    assert "'OD_2'" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"time,OD\n", "no samples"),
        (b"Dear reader,\nthis is prose.\n", "no samples"),
        (b"time\n0\n0.001\n", "no signal"),
        (b"PK\x03\x04....", "workbook"),
        (b"\x1f\x8b\x08", "gzip"),
        (bytes(range(256)) * 9, "not text"),
        (b"time,OD\n0,1\n" + b"1" * (MAX_LINE_BYTES + 1), "Line 3 .* longer"),
        ((b"1," * (MAX_CHANNELS + 9) + b"1\n") * 3, str(MAX_CHANNELS)),
        (b"time,OD\n0,1\n0.000001,2\n0.000002,2\n", "rate of 1e\\+06"),
        (b"time,OD\n0.003,1\n0.002,2\n0.001,2\n", "must rise"),
    ],
    ids=lambda value: repr(value[:12]),
)
def test_what_is_no_signal_is_refused_with_the_reason(tmp_path, content, cause):
    with pytest.raises(UserError, match=cause):
        read_content(tmp_path, content)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(UserError, match="No such file"):
        open_recording(tmp_path / "absent.csv")
    with pytest.raises(UserError, match="folder"):
        open_recording(tmp_path)


def test_a_flag_with_no_use_is_not_dropped_in_silence(tmp_path, caplog):
    read_content(tmp_path, table(), stream="EEG", board="cyton")
    assert "--stream" in caplog.text
    assert "--board" in caplog.text


def test_a_long_table_streams_and_names_a_late_fault(tmp_path, caplog):
    path = tmp_path / "long.csv"
    with path.open("w") as file:
        file.write("time,OD\n")
        for n in range(3_000_000):
            file.write(f"{n / 2000:.4f},{'oops' if n == 1_400_000 else n}\n")
    recording, count = open_recording(path), 0
    tracemalloc.start()
    for samples, stamps in recording.blocks():
        expected = np.arange(count, count + len(stamps))
        np.testing.assert_allclose(stamps, expected / 2000)
        assert set(expected[samples[:, 0] != expected]) <= {1_400_000}
        count += len(stamps)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, recording.progress) == (3_000_000, 1)
    assert peak < path.stat().st_size
    assert "line 1400002 has 'oops'" in caplog.text


@given(
    values=st.lists(st.tuples(*[st.integers(-(10**8), 10**8)] * 2), min_size=2, max_size=30),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " ."]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    title=st.sampled_from(["", "ERG 7\n", "Größe: 1,80 m\n\n"]),
)
def test_any_mix_of_spellings(tmp_path_factory, values, marks, end, encoding, title):
    rows = "".join(f"{n / 250:.3f},{a / 100},{b / 100}\n" for n, (a, b) in enumerate(values))
    text = title + f"time,OD(µV),OS\n{rows}".translate(str.maketrans(",.", marks))
    got = read_content(tmp_path_factory.mktemp("mix"), text.replace("\n", end).encode(encoding))
    assert (got.info.labels, got.info.rate_hz) == (("OD", "OS"), 250)
    np.testing.assert_array_equal(got.samples, np.array(values) / 100)


@given(st.text('0123456789.,;\t\n\n\n "-e:#%timeOD\0', max_size=200) | st.binary(max_size=200))
def test_anything_is_read_or_refused(tmp_path_factory, content):
    with contextlib.suppress(UserError):
        got = read_content(tmp_path_factory.mktemp("any"), content, rate_hz=100)
        assert got.samples.shape == (len(got.stamps), len(got.info.channels))


def test_traces_come_in_seconds_and_microvolts(tmp_path):
    path = tmp_path / "traces.csv"
    path.write_text("t_ms,a (mV),b,trigger\n-0.8,1,2,0\n-0.4,3,4,0\n0,5,6,1\n")
    time_s, labels, values_uv = read_traces(path, ReadOptions())
    assert (time_s.tolist(), labels) == ([-0.0008, -0.0004, 0], ("a", "b"))
    assert values_uv.tolist() == [[1000, 2], [3000, 4], [5000, 6]]


@pytest.mark.parametrize(
    ("name", "rate_hz"),
    [("erg/human-flash", 2500), ("erg/retina-raw", 20_000), ("hum/cyton-vep", 250)],
)
def test_public_tables(shared, name, rate_hz):
    path = shared / "recordings" / f"{name}.csv"
    got = read(path)
    assert (got.info.rate_hz, got.gaps) == (rate_hz, [])
    np.testing.assert_array_equal(got.samples, np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:])
