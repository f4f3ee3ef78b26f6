"""What scripts use: the examples of docs/python.md, as they stand there."""

import re
from pathlib import Path

import numpy as np
import pytest

import acquisition
from acquisition import UserError, clean_file, errors, make_report, start_run
from acquisition.bench.simulator import Simulator
from tests.commands import unique
from tests.responses import erg, times_ms, truth

PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text()


def test_the_examples_record_report_and_hand_over_to_mne(tmp_path, monkeypatch):
    experiment, for_mne = re.findall(r"```python\n((?:from|import) .*?)```", PAGE, re.S)
    monkeypatch.chdir(tmp_path)
    name, names = unique("sim"), {}
    with Simulator(name) as simulator:
        simulator.start()
        exec(
            experiment.replace("ergline-sim", name).replace(
                "record=", f"name='{name}-out', record="
            ),
            names,
        )
    assert names["run"].status().triggers >= 5
    assert (tmp_path / "report/report.pdf").exists()
    assert max(row["b_uv"] or 0 for row in make_report("session.xdf").measures) > 50
    exec(for_mne, names)
    assert names["raw"].ch_names == ["OD", "OS"]
    assert len(names["events"]) >= 5


def test_measures_come_as_values_and_nothing_is_written_unasked(tmp_path):
    ms = times_ms(2000, -20, 250)
    path = tmp_path / "traces.csv"
    np.savetxt(path, np.column_stack([ms, erg(ms)]), delimiter=",", header="t_ms,OD", comments="")
    (row,) = make_report(path, traces=True).measures
    assert (row["channel"], row["sweeps"]) == ("OD", None)
    assert row["b_uv"] == pytest.approx(truth(erg)[2], rel=0.02)
    assert list(tmp_path.iterdir()) == [path]


def test_a_mistyped_keyword_is_refused(tmp_path):
    with pytest.raises(UserError, match="Did you mean 'triggers'"), start_run("lsl:x", trigers="a"):
        pass
    with pytest.raises(UserError, match="Did you mean 'mains'"):
        clean_file(tmp_path / "in.csv", tmp_path / "out.csv", main=50)


def test_every_public_name_is_there():
    assert all(getattr(acquisition, name) for name in acquisition.__all__)
    assert errors.UserError is UserError
