"""Findings: their codes, where they go, and that two jobs do not mix them."""

import ast
import csv
import logging
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path

import pytest

from acquisition import make_report
from acquisition.model.findings import FindingLog, emit
from stream_filters import Finding, Status
from stream_filters.model.findings import CODES, describe
from tests.recordings import Source, codes, every, record
from tests.responses import erg, times_ms

ROOT = Path(__file__).parents[2]


def test_the_manual_lists_each_code_once_with_its_severity_and_remedy():
    page = (ROOT / "docs/findings.md").read_text()
    rows = re.findall(r"^\| `([a-z-]+)` \| (info|warning|error) \| .+ \| .+ \|$", page, re.M)
    assert sorted(rows) == sorted((name, code.severity) for name, code in CODES.items())


def test_the_source_raises_each_code_and_no_other():
    raised, named = set(), set()
    for path in (*ROOT.glob("acquisition/**/*.py"), *ROOT.glob("stream_filters/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Constant) and path != ROOT / "stream_filters/model/findings.py":
                named.add(node.value)
            is_call = isinstance(node, ast.Call) and node.args
            if is_call and re.search(r"\b(emit|warn|Finding\.of|_each)$", ast.unparse(node.func)):
                raised |= {one.value for one in node.args[:1] if isinstance(one, ast.Constant)}
    assert raised <= set(CODES) <= named | raised


def test_findings_csv_is_there_with_nothing_to_say(tmp_path):
    ms = times_ms(1000, -20, 200)
    lines = (f"{time},{uv}\n" for time, uv in zip(ms, erg(ms), strict=True))
    (path := tmp_path / "in.csv").write_text("time (ms),OD (uV)\n" + "".join(lines))
    assert make_report(path, tmp_path / "out", traces=True).findings == []
    written = (tmp_path / "out" / "findings.csv").read_text()
    assert written == "code,severity,channel,condition,at_s,file,text\n"


def test_the_table_the_result_and_the_logger_say_the_same(tmp_path, caplog):
    path = record(tmp_path / "=F.xdf", [Source(0, 7, gaps=[(2.1, 4.1)])], every(1, 4))
    made = make_report(path, tmp_path / "out")
    with (tmp_path / "out" / "findings.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["code"], row["channel"], row["at_s"], row["file"]) for row in rows] == [
        ("many-rejected", "OD", "", "'=F.xdf"),
        ("many-rejected", "OS", "", "'=F.xdf"),
        ("triggers-unlocked", "", "", "'=F.xdf"),
        ("samples-lost", "", "2.1", "'=F.xdf"),
        ("few-sweeps", "OD", "", "'=F.xdf"),
        ("few-sweeps", "OS", "", "'=F.xdf"),
    ]
    assert [row["text"] for row in rows] == [asdict(one)["text"] for one in made.findings]
    assert caplog.messages == describe(made.findings, ["=F.xdf"])
    assert made.warnings == [one.finding.text for one in caplog.records]


def test_reports_in_two_threads_under_a_quiet_logger_keep_their_own(tmp_path, caplog):
    caplog.set_level(logging.CRITICAL, "acquisition")
    slow = record(tmp_path / "slow.xdf", [Source(0, 5, rate=250)], every(0.6, 4))
    short = record(tmp_path / "short.xdf", [Source(0, 4)], every(0.6, 2))
    with ThreadPoolExecutor(2) as pool:
        found = [codes(made) for made in pool.map(make_report, [slow, short] * 2)]
    assert found == [{"low-rate"}, {"few-sweeps"}] * 2


def test_a_state_is_raised_once_each_time_that_it_begins(caplog):
    now_s = 100.0
    findings, silence = FindingLog(clock=lambda: now_s), Finding.of("no-data", "No data.")
    for now_s, holding in (101.0, [silence]), (102.0, [silence]), (103.0, []), (104.0, [silence]):  # noqa: B007
        findings.hold(holding)
    with findings.collecting():
        emit("bad-packets", "Damaged.")
        emit("bad-packets", "Damaged.")
    assert [(one.code, one.at_s) for one in findings.current()] == [
        ("no-data", 4),
        ("bad-packets", 4),
    ]
    assert caplog.messages == ["No data. [no-data]"] * 2 + ["Damaged. [bad-packets]"]


@pytest.mark.parametrize(("gaps", "severity"), [([], "info"), ([(4.4, 4.8)], "warning")])
def test_a_silence_is_a_warning_in_the_report_only_if_it_cost_samples(tmp_path, gaps, severity):
    silence = Finding.of("no-data", "No data.", at_s=4.5)
    path = record(tmp_path / "F.xdf", [Source(0, 7, gaps=gaps)], every(1, 4), records=[silence])
    assert make_report(path).findings[0] == Finding(
        "no-data", severity, "No data.", at_s=4.5, file="F.xdf"
    )


def test_a_users_own_filter_may_still_give_plain_warnings():
    status = Status(warnings=("Mind this.",))
    assert (status.warnings, status.findings[0].code) == (("Mind this.",), "other")
    assert Status(findings=status.findings) == status
