"""ergline's measures beside the marks of other systems, on their own exports.

Run as `python benchmarks/agreement.py FOLDER...`. It reads every export in the folders, which
docs/measures.md names. PERG-IOBA's `participants_info.csv` tells which eyes are normal.
"""

import csv
import logging
import sys
from pathlib import Path

import numpy as np

from acquisition import UserError, make_report


def exports(folders):
    for path in sorted(p for folder in folders for p in Path(folder).rglob("*") if p.is_file()):
        try:
            report = make_report(path).content
        except UserError:
            continue
        for entry in report.entries:
            yield report.settings[entry.file].get("format"), entry


def is_clear(entry):
    """The device's b-wave is at least four times the noise before the flash, peak to peak."""
    return entry.kind == "flash" and entry.stated.device.get("b_uv", 0) >= 4 * (
        entry.measures.noise_uv or np.inf
    )


def row(title, entries):
    if not entries:
        return
    peak = entries[0].measures.names[1]
    ratios, lags = [], []
    for entry in entries:
        wave, device = entry.measures.b, entry.stated.device
        ratios.append(abs(wave.uv / device[f"{peak}_uv"] - 1) if wave else np.inf)
        lags.append(abs(wave.ms - device[f"{peak}_ms"]) if wave else np.inf)
    shares = (
        np.isfinite(ratios),
        np.less_equal(ratios, 0.1),
        np.less_equal(ratios, 0.05),
        np.less_equal(lags, 1.001),
        [entry.measures.a is not None for entry in entries],
    )
    print(f"| {title} | {len(entries)} |", *(f"{np.mean(share):.0%} |" for share in shares))


def pattern(folders, entries):
    for table in (p for folder in folders for p in Path(folder).rglob("participants_info.csv")):
        with table.open(encoding="utf-8", errors="replace") as file:
            normal = {
                int(r["id_record"]) for r in csv.DictReader(file) if r["diagnosis1"] == "Normal"
            }
        eyes = {}
        for entry in (entry for entry in entries if int(Path(entry.file).stem) in normal):
            eyes.setdefault((entry.file, entry.stated.eye), []).append(entry.measures)
        given = [[bool(m.b and m.after) for m in repeats] for repeats in eyes.values()]
        waves = [m.b for repeats in eyes.values() for m in repeats if m.b]
        print(
            f"\nPERG-IOBA: P50 and N95 are given for {np.mean([*map(any, given)]):.1%} of "
            f"{len(eyes)} normal eyes, and for {np.mean(np.concatenate(given)):.1%} of their "
            f"{sum(map(len, given))} repeats. P50's median is "
            f"{np.median([w.uv for w in waves]):.1f} µV "
            f"at {np.median([w.ms for w in waves]):.0f} ms, "
            f"and {np.mean([w.doubtful for w in waves]):.0%} are doubtful."
        )


def main(folders):
    logging.disable()
    found = {}
    for name, entry in exports(folders):
        found.setdefault((name or "").split(" ")[0], []).append(entry)
    print("| Traces | Count | Peak found | within 10% | within 5% | within 1 ms | Trough found |")
    print("|---|---|---|---|---|---|---|")
    row("Espion, clear responses", [e for e in found.get("Espion", ()) if is_clear(e)])
    row("RETeval", [e for e in found.get("RETeval", ()) if e.kind == "flash"])
    roland = [e for e in found.get("Roland", ()) if e.stated.device.get("p1_uv")]
    row("Roland, rings and quadrants", [e for e in roland if e.stated.part != "hexagon"])
    row("Roland, hexagons", [e for e in roland if e.stated.part == "hexagon"])
    pattern(folders, found.get("PERG-IOBA", ()))


if __name__ == "__main__":
    main(sys.argv[1:])
