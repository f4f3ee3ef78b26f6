"""Small exports in other systems' forms, made of `tests.responses`. The subject is made up."""

import itertools

import numpy as np

from stream_filters.erg.hexagons import hexagons
from tests.responses import bump, erg, kernel, times_ms, wavelets

SUBJECT, BIRTH = "SUBJECT-NAME", "01.02.1903"
STRENGTHS = 0.001, 0.01, 0.03, 0.1, 1.0


def share(strength):
    """Of the largest response: a Naka-Rushton curve with K of 0.02 and n of 1."""
    return strength / (strength + 0.02)


def flicker(ms, hz):
    return 10 * np.cos(2 * np.pi * hz * (ms - 27) / 1000)


def pattern(ms):
    return 3 * bump(ms, 52, 9) - bump(ms, 28, 6) - 3 * bump(ms, 98, 16)


def lines(rows, delimiter):
    return "".join(delimiter.join(map(str, row)) + "\r\n" for row in rows)


def espion_rows(contents=True):
    """Five dark-adapted flashes and a flicker, on both eyes and on the right eye's OP band."""
    steps = [(f"DA {s:g} cd.s/m2 + OP", s, times_ms(2000, -30, 200)) for s in STRENGTHS]
    steps.append(("LA 3 cd.s/m2 30 Hz Flicker", 3, times_ms(1000, -20, 150)))
    marks, index, columns = [], [], []
    left = 6 * contents + 14 + 4 * contents + 6
    for step, (title, strength, ms) in enumerate(steps, 1):
        time_column = left + len(columns) + 1
        columns.append([f"Step {step}", "Time (ms)", *ms])
        shape = flicker(ms, 30) if "Flicker" in title else share(strength) * erg(ms)
        for channel, uv in enumerate([shape, 0.8 * shape, wavelets(ms)], 1):
            index.append([step, time_column + channel - 1, channel, 1, left + len(columns) + 1, 0])
            columns.append([f"Chan {channel}", "Result (nV)", *np.round(1000 * uv, 2)])
            names = ["OP1"] if channel == 3 else ["Peak1"] if "Flicker" in title else ["B", "a"]
            eye = "LE" if channel == 2 else "RE"
            for name in names:
                uv = -step if name == "a" else 10 * step + channel
                marks.append([0, SUBJECT, "", "9", BIRTH, "", step, channel, 1, eye, name, uv, 50])

    def table(title, heads, rows):
        heads = heads.split(",")
        body = zip(*rows, strict=True)
        return [[title * (n == 0), heads[n], "", *cells] for n, cells in enumerate(body)]

    bottom = 1 + max(map(len, columns))
    sheet = [
        *table("Marker Table", "Group,Name,Group,Age,Date,Comment,S,C,R,Eye,Name,uV,ms", marks),
        [],
    ]
    if contents:
        listed = [["Spreadsheet", 1, 1, 50, bottom], ["Data Table", left - 5, 4, 50, bottom]]
        sheet = [*table("Contents Table", "Table,Left,Top,Right,Bottom", listed), [], *sheet]
        rows = [[n, title, strength] for n, (title, strength, _) in enumerate(steps, 1)]
        sheet += [*table("Stimulus Table", "Step,Description,cd.s/m²", rows), []]
    sheet += table("Data Table", "Step,Column,Chan,Result,Column,Trials", index)
    sheet += [["", *column] for column in columns]
    return [list(row) for row in itertools.zip_longest(*sheet, fillvalue="")]


def espion(contents=True):
    return lines(espion_rows(contents), "\t" if contents else ",").encode("cp1252")


def reteval():
    """A skin ERG, its marks again with no waveform, and one flicker cycle three times."""
    flash_ms, cycle_ms = np.arange(-20.1, 120, 0.512), np.arange(0, 105.5, 0.512)
    flash = 16 * bump(flash_ms, 28, 4) - 4 * bump(flash_ms, 13, 3) - 6 * bump(flash_ms, 70, 12)
    flash += np.random.default_rng(0).normal(0, 0.05, len(flash))
    keys = {
        "PatientID": [SUBJECT] * 3,
        "PatientBirthdate": [BIRTH] * 3,
        "TestedEye": ["LeftEye", "LeftEye", "RightEye"],
        "Flash (Td·s or Td)": [38, 38, ""],
        "Flash (cd·s/m² or cd/m²)": ["", "", 3],
        "FlashColor": ["red", "red", "white"],
        "Background (Td)": [380, 380, ""],
        "Background (cd/m²)": ["", "", 30],
        "BackgroundColor": ["blue", "blue", "white"],
        "Stimulus Frequency": [3.4, 3.4, 28.3],
        "AWaveAmplitude": [-4.1, -4.1, ""],
        "BWaveTime": [28, 28, ""],
        "BWaveAmplitude": [20.2, 20.2, ""],
        "FundamentalAmplitude": ["", "", 20],
    }
    rows = [
        [k, '"A "word", and, more"', *(c for v in vs for c in (v, ""))] for k, vs in keys.items()
    ]
    rows += [[], ["Reported Waveform", "As shown", *["ms", "uV"] * 3]]
    columns = [[], [], flash_ms, flash, [], [], cycle_ms, flicker(cycle_ms, 28.3)]
    rows += itertools.zip_longest(*columns, fillvalue="")
    rows += [[], ["Pupil Waveform", "Width", *["ms", "mm"] * 3], ["", "", *[1, 2] * 3]]
    return lines(rows, ",").encode("cp1252")


def roland():
    """19 hexagons, whose responses are as many times `kernel` as their ring's number."""
    ms, rings = np.arange(85) / 1.02, [place.ring for place in hexagons(19)]
    names = [f"Ring {n}" for n in (1, 2, 3)] + [f"Segment {n}" for n in range(1, 20)]

    def volts(uv):
        return f"{uv * 1e-6:.4E}".replace(".", ",")

    def curves(title, heads, gains):
        rows = [[n + 1, *(volts(g * uv) for g in gains), ""] for n, uv in enumerate(kernel(ms))]
        return [[f"{title} Curves, Row: Curve Point [V]"], ["Point", *heads, ""], *rows]

    rows = [
        ["", "Name", "Date of Birth", "by Roland Consult", ""],
        ["Patient", SUBJECT, BIRTH],
        [],
        ["", "Channel", "Sample Freq [Hz]", "Curve Length [s]", "Mains Freq [Hz]"],
        ["Derivation", "OS", 1020, "0,08332", 50],
        [],
        ["", "Area [deg^2]", "Peak Time P1 [s]", "Amplitude P1 [V]", "Amplitude P1 [nV/deg²]"],
        *([name, "2,0E+01", "3,1E-02", volts(1.2), 60] for name in names),
        [],
        *curves("Sum", names[:3], (1, 2, 3)),
        *curves("Segment", [f"S{n}" for n in range(1, 20)], rings),
    ]
    return lines(rows, ";").encode("latin-1")


def perg_ioba():
    """Two repeats. The second starts just before midnight."""
    ms, rows = np.arange(255) / 1.7, [["TIME_1", "RE_1", "LE_1", "TIME_2", "RE_2", "LE_2"]]
    for at_ms, uv in zip(ms, pattern(ms), strict=True):
        late = np.datetime64("2020-01-01T23:59:59.9") + np.timedelta64(
            round(at_ms * 10) * 100, "us"
        )
        clocks = f"2020-01-01 11:20:{48 + at_ms / 1000:.4f}", str(late).replace("T", " ")[:-2]
        rows.append([cell for clock in clocks for cell in (clock, f"{uv:.2f}", f"{uv / 2:.2f}")])
    return lines(rows, ",").encode()
