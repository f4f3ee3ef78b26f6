"""The bench's real window, on a session in a process of its own."""

import contextlib
import csv
import os
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import pyxdf

from acquisition import make_report
from acquisition.bench.choices import remembered
from acquisition.bench.control import Client, NoSessionError
from acquisition.bench.desk import Desk
from acquisition.bench.host import join_or_start
from acquisition.settings.definitions import RunSettings
from stream_filters.model.bench import Setup
from tests import qt
from tests.amplifier import Amplifier
from tests.commands import ergline, running, unique, wait_until
from tests.lamp_rig import lamp_rig

qt.require()

from PySide6.QtCore import QPointF, Qt  # noqa: E402
from PySide6.QtGui import QImage  # noqa: E402
from PySide6.QtWidgets import QDialogButtonBox, QLineEdit  # noqa: E402

from viewers.window import application, darkroom, theme  # noqa: E402
from viewers.window.bench import BenchWindow  # noqa: E402

LEFT = Qt.MouseButton.LeftButton
SHORT = """
title = "Shortened"
[[step]]
flashes = ["dim"]
strength = 3
adaptation = "dark"
wait_s = 1200
interval_s = 0.7
repeat = 6
[[step]]
flashes = ["unwanted"]
wait_s = 60
interval_s = 1
[[step]]
flashes = ["LA 3"]
background = 30
adaptation = "light"
wait_s = 2
interval_s = 0.7
repeat = 4
"""


def colours(widget):
    """The picture's blue, green and red."""
    image = widget.grab().toImage().convertToFormat(QImage.Format.Format_RGB32)
    return np.frombuffer(image.constBits(), np.uint8).reshape(-1, 4)[:, :3].T.copy()


def is_dim_red(widget):
    blue, green, red = colours(widget)
    return not blue.any() and not green.any() and 60 < red.max() < 190 and np.median(red) < 30


@pytest.fixture
def opened(qtbot):
    application()
    with contextlib.ExitStack() as stack:

        def open_(name):
            desk = stack.enter_context(contextlib.closing(Desk(name, local=True)))
            desk.load()
            window = BenchWindow(desk)
            stack.callback(darkroom.set_dark, False, window)
            stack.callback(window.close)
            window.resize(1366, 768)
            with qtbot.waitActive(window):
                window.show()

            def until(condition):
                qtbot.waitUntil(
                    lambda: bool(window.error or desk.state.error or condition()), timeout=120_000
                )
                assert (window.error, desk.state.error) == (None, "")
                window.refresh()

            return window, desk, until

        yield open_


@pytest.fixture
def name():
    yield (name := unique("bench"))
    with contextlib.suppress(NoSessionError), contextlib.closing(Client(name)) as client:
        client.order("stop")


def test_from_an_empty_state_to_a_pdf(qtbot, opened, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "short.toml").write_text(SHORT)
    join_or_start(name, True, remembered())[0].close()
    window, desk, until = opened(name)
    fields, (right, left) = window.choices.fields, window.reviews

    def key(letter):
        qtbot.keyClick(window, letter)

    def type_in(field, text):
        line = fields[field].findChild(QLineEdit) or fields[field]
        qtbot.mouseClick(line, LEFT)
        line.selectAll()
        qtbot.keyClicks(line, text)

    def pick(field, words):
        box = fields[field]
        box.showPopup()
        row = box.model().index(box.findText(words, Qt.MatchFlag.MatchContains), 0)
        box.view().setCurrentIndex(row)
        qtbot.keyClick(box.view(), Qt.Key.Key_Return)

    with lamp_rig(tmp_path) as rig:
        until(lambda: desk.state.found.sources)
        pick("source", "Cyton with its USB")
        pick("triggers", "pin A5")
        type_in("port", str(rig.port))
        type_in("protocol", "short.toml")
        type_in("pulse", rig.box)
        type_in("subject", "../S 01")
        type_in("note", "<b>dilated</b>")
        picture(window, "1-choices")

        qtbot.mouseClick(window.dark, LEFT)
        qtbot.mouseClick(window.choices.buttons["Save"], LEFT)
        qtbot.waitExposed(dialog := window.choices.dialog)
        assert is_dim_red(dialog)
        picture(dialog, "1-dialog")
        save = dialog.findChild(QDialogButtonBox).button(QDialogButtonBox.StandardButton.Save)
        qtbot.mouseClick(save, LEFT)
        until((tmp_path / "bench.toml").exists)
        with qtbot.waitActive(window):
            window.activateWindow()
        qtbot.mouseClick(window.dark, LEFT)

        key(Qt.Key.Key_Return)
        until(
            lambda: (
                [c.health for c in window.live.drawn.channels][:2] == ["ok", "ok"]
                and not desk.state.busy
            )
        )
        picture(window, "2-signal")
        key("i")
        until(lambda: len(desk.state.impedance_kohm) == 2 and not desk.state.busy)
        assert window.electrodes.readings.item(1).text().endswith("kΩ  (over 5)")
        until(lambda: window.live.drawn.channels and window.live.drawn.channels[0].hum_after_uv)
        assert not theme.is_dark
        picture(window, "2-electrodes")

        key(Qt.Key.Key_Return)
        until(lambda: desk.state.adapting == "dark")
        assert window.protocol.clock.text()[:3] in ("20:", "19:")
        assert is_dim_red(window)
        key("g")
        picture(window, "3-adapting")
        key("y")
        until(lambda: desk.state.step == 1)
        key("p")
        until(lambda: desk.state.paused and right.sweep_text.text().startswith("6 of 6"))
        key(",")
        key("z")
        until(lambda: right.sweep_text.text() == "5 of 6: dropped")
        assert right.counts.text().startswith("5 kept")

        handle, view = left.handles["b"], left.plot.getViewBox()
        start, end = (
            left.plot.mapFromScene(view.mapViewToScene(p)) for p in (handle.pos(), QPointF(64, 0))
        )
        qtbot.mouseMove(left.plot.viewport(), start)
        qtbot.mousePress(left.plot.viewport(), LEFT, pos=start)
        for place in (start + end) / 2, end:
            qtbot.wait(50)
            qtbot.mouseMove(left.plot.viewport(), place)
        qtbot.mouseRelease(left.plot.viewport(), LEFT, pos=end)
        until(lambda: "64.0 ms *" in left.labels[1].toPlainText())
        assert is_dim_red(window)
        picture(window, "4-protocol")

        key("n")
        key("p")
        until(lambda: desk.state.step is None)
        assert not theme.is_dark
        key("r")
        until(lambda: desk.state.steps[2].sent == 8 and "LA 3" in right.heading.text())
        key("j")
        until(lambda: "dim" in right.heading.text())
        key("m")
        until(lambda: desk.state.report and not desk.state.busy)
        picture(window, "5-report")

    assert rig.codes == [1] * 6 + [3] * 8
    assert (window.width(), window.height()) == (1366, 768)
    pdf, recording = Path(desk.state.report), Path(desk.state.recording)
    assert pdf.read_bytes().startswith(b"%PDF")
    assert (recording.parent, recording.name[:5]) == (tmp_path, "S_01-")
    with pdf.with_name("measures.csv").open(encoding="utf-8") as file:
        od, os_, light, _ = csv.DictReader(file)
    assert (od["sweeps"], od["by_hand"], od["strength"], od["adaptation"]) == (
        "5",
        "sweep 5",
        "3",
        "dark",
    )
    assert float(od["b_uv"]) == pytest.approx(168, rel=0.06)
    assert (os_["b_ms"], os_["by_hand"], light["sweeps"], light["background"]) == (
        "64",
        "b",
        "8",
        "30",
    )
    made = make_report(recording)
    (settings,) = made.content.settings.values()
    assert (settings["subject"], settings["note"]) == ("../S 01", "<b>dilated</b>")
    assert settings["impedance"].startswith("OD 3.")
    assert "skipped unwanted" in settings["operator"]
    assert any("dark adaptation before dim was cut short" in text for text in made.warnings)

    saved = RunSettings().with_arguments({"config": tmp_path / "bench.toml"})
    assert (saved.source, saved.subject) == ("cyton:channels=OD+OS,trigger=A5", None)
    assert (remembered().port, remembered().subject) == (str(rig.port), None)


def picture(widget, title):
    """With ERGLINE_PICTURES naming a folder, the screens are kept there in both modes."""
    if folder := os.environ.get("ERGLINE_PICTURES"):
        window = widget if isinstance(widget, BenchWindow) else widget.parent().window()
        for _ in range(2):
            window.live.toggle_dark()
            window.live.refresh()
            application().processEvents()
            widget.grab().save(f"{folder}/{title}-{'dark' if theme.is_dark else 'light'}.png")


def test_a_killed_window_costs_nothing_and_a_later_one_has_all_the_sweeps(opened, name, tmp_path):
    (path := tmp_path / "p.toml").write_text(
        '[[step]]\nflashes = ["DA 3"]\nadaptation = "dark"\n'
        "interval_s = 0.6\nwait_s = 2\nrepeat = 16"
    )
    with running(tmp_path, "bench", "--name", name, cwd=tmp_path) as command:

        def joined():
            with contextlib.suppress(NoSessionError):
                return Client(name)

        with contextlib.closing(wait_until(joined)) as client:
            client.order("connect", setup=Setup(protocol=str(path)))
            wait_until(lambda: not client.order("state")["busy"], 200)
            client.order("start")
            wait_until(lambda: client.order("state")["steps"][0]["sent"] >= 4)
        children = psutil.Process(command.process.pid).children()
        (first,) = (child for child in children if "window_process" in " ".join(child.cmdline()))
        first.kill()
        command.wait_for("The recording goes on")
    time.sleep(2)

    window, desk, until = opened(name)
    assert is_dim_red(window)
    until(lambda: window.reviews[0].sweep_text.text().startswith("16 of 16"))
    done = ergline("bench", "report", "--name", name)
    assert (done.returncode, "report.pdf" in done.stdout, done.stderr) == (0, True, "")
    streams = {
        s["info"]["name"][0].removeprefix(name): s for s in pyxdf.load_xdf(desk.state.recording)[0]
    }
    assert [label for (label,) in streams["-events"]["time_series"]] == ["DA 3"] * 16
    np.testing.assert_allclose(np.diff(streams["-raw"]["time_stamps"]), 1 / 2000, atol=2e-4)
    assert all("footer" in stream for stream in streams.values())


def test_a_sweep_with_a_gap_past_the_picture_is_refused_at_the_click(qtbot, opened, name, tmp_path):
    (path := tmp_path / "p.toml").write_text(
        '[[step]]\nflashes = "flash"\ninterval_s = 1\nwait_s = 3\nrepeat = 4'
    )
    join_or_start(name, True, remembered())[0].close()
    window, desk, until = opened(name)
    with Amplifier(follow=f"{name}-protocol") as amplifier:
        setup = {"source": f"lsl:{amplifier.name}", "protocol": str(path), "folder": str(tmp_path)}
        desk.order("connect", setup=setup)
        until(lambda: desk.state.stage == "check" and not desk.state.busy)
        amplifier.wait_until_following()
        desk.order("start")
        until(lambda: amplifier.flashes)
        last_s = amplifier.flashes[0] + 3
        amplifier.gaps.append((last_s + 0.22, last_s + 0.23))
        until(lambda: window.reviews[0].sweep_text.text() == "4 of 4: gap")
        qtbot.mouseClick(window.reviews[0].drop, LEFT)
        until(lambda: "Sweep 4 lacks samples" in window.live.message.text())
        picture(window, "6-refused")
        desk.order("report")
        until(lambda: desk.state.report and not desk.state.busy)
    assert (desk.state.corrections, list(tmp_path.glob("*-marks.csv"))) == ((), [])
    until(lambda: "[samples-lost]" in window.live.message.text())
    made = make_report(desk.state.recording, causal=True)
    for panel, row in zip(window.live.drawn.responses, made.measures, strict=True):
        assert (panel.kept, panel.peaks[1].amplitude_uv) == (3, pytest.approx(row["b_uv"]))
