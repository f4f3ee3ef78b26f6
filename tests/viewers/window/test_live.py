"""A real Qt window on real LSL streams."""

import contextlib
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from acquisition.model.errors import UserError
from acquisition.run.status import ChannelFigures
from acquisition.watch import Watch
from tests import qt
from tests.commands import unique
from tests.watched import Run, foreign_outlet

qt.require()

from PySide6.QtCore import Qt  # noqa: E402
from PySide6.QtGui import QColor, QImage  # noqa: E402
from PySide6.QtWidgets import QLabel  # noqa: E402

from viewers.window import LiveWindow, theme  # noqa: E402


@pytest.fixture
def opened(qtbot):
    with contextlib.ExitStack() as stack:

        def open_(name):
            watch = stack.enter_context(Watch(name))
            window = LiveWindow(watch.name, watch.snapshot, watch.reset_average)
            qtbot.addWidget(window)
            window.resize(1280, 720)
            with qtbot.waitActive(window):
                window.show()
            return window

        yield open_


@pytest.fixture
def until(qtbot):
    def wait(window, condition):
        qtbot.waitUntil(lambda: bool(window.error or condition()), timeout=60_000)
        assert window.error is None

    return wait


def columns_in(window, colour):
    """Which columns of the traces' picture hold a colour."""
    picture = window.traces.canvas.picture
    pixels = np.frombuffer(picture.constBits(), np.uint32).reshape(picture.height(), -1)
    return (pixels == QColor(colour).rgb()).any(axis=0)


def flash(run, window, until, eye, label=None):
    panel = window.sweeps[eye == "OS"]
    before = panel.counts.text()
    run.flash(eye, label)
    until(window, lambda: run.send(10) or panel.counts.text() != before)


def test_it_shows_traces_spectra_hum_and_each_eyes_erg(opened, until):
    with Run() as run:
        window = opened(run.name)
        assert window.header.link.text() == "● WAITING"
        until(window, lambda: run.greets(window.drawn))
        for eye in ("OD", "OS") * 3:
            flash(run, window, until, eye)
        run.tell(channels=(ChannelFigures("OD", 312.0, 0.42), ChannelFigures("OS", railed=True)))
        until(window, lambda: window.channels.summary.text() == "1 at the rail")
        until(window, lambda: len(window.spectrum.before.xData))

    for colour in theme.RAW, theme.channel_colour(0), theme.channel_colour(1):
        assert columns_in(window, colour).mean() > 0.5
    from_ms, to_ms, event = window.traces.canvas.spans[-1]
    assert (event.label, to_ms - from_ms) == ("OS", 200)
    spectra = (window.spectrum.before, window.spectrum.after)
    before, after = (np.interp(50, *curve.getData()) for curve in spectra)
    assert before - after > 2  # Decades.
    rows = [window.channels.table.topLevelItem(row) for row in (0, 1)]
    assert [rows[0].text(column) for column in range(4)] == ["OD", "312", "0.4", "ok"]
    assert rows[1].text(3) == "RAIL"
    assert window.header.figures["mains"].text() == "50.02 Hz"
    for panel, eye in zip(window.sweeps, ("OD", "OS"), strict=True):
        assert (panel.heading.text(), panel.counts.text()) == (eye, "3 kept · 0 rejected")
        assert [label.toPlainText()[0] for label in panel.labels] == ["a", "b"]
        times_ms, average = panel.average.getData()
        extremes_ms = times_ms[[average.argmin(), average.argmax()]]
        assert panel.dots.getData()[0] == pytest.approx(extremes_ms, abs=5)
        assert 0 < np.abs(panel.last.getData()[1] - average).max() < 50


@pytest.mark.parametrize("by", ["key", "button"])
def test_keys_and_buttons(opened, until, qtbot, by, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def press(title, key):
        if by == "key":
            qtbot.keyClick(window, key)
        else:
            qtbot.mouseClick(window.buttons[title], Qt.MouseButton.LeftButton)

    with Run(("OD", "OS", *(f"e{number}" for number in range(18)))) as run:
        window = opened(run.name)
        until(window, lambda: run.greets(window.drawn))
        flash(run, window, until, "OD")

        press("Pause", Qt.Key.Key_Space)
        frozen = window.drawn.traces.cleaned.copy()
        for _ in range(16):
            run.send(1000)
        run.tell(triggers=77)
        until(window, lambda: window.header.figures["triggers"].text() == "77")
        np.testing.assert_array_equal(window.drawn.traces.cleaned, frozen)
        end = window.drawn.traces.end_frame

        scale = window.traces.scale
        press("Larger", Qt.Key.Key_Plus)
        assert window.traces.scale < scale
        for _ in range(3):
            press("Smaller", Qt.Key.Key_Minus)
        assert (window.traces.scale > scale, window.traces.automatic) == (True, False)
        press("Auto", Qt.Key.Key_A)
        assert window.traces.automatic
        press("Less time", Qt.Key.Key_Left)
        assert window.traces.plot.viewRange()[0] == [-2000, 0]
        press("More time", Qt.Key.Key_Right)
        assert window.traces.plot.viewRange()[0] == [-4000, 0]

        press("Pause", Qt.Key.Key_Space)
        until(window, lambda: window.drawn.traces.end_frame >= end + 16_000)
        press("Reset average", Qt.Key.Key_R)
        assert window.sweeps[0].counts.text() == "0 kept · 0 rejected"

        assert window.channels.shown == tuple(range(16))
        press("Next channels", Qt.Key.Key_PageDown)
        assert window.channels.shown == (16, 17, 18, 19)
        press("All", Qt.Key.Key_0)
        table = window.channels.table
        table.scrollToTop()
        if by == "key":
            qtbot.keyClick(window, Qt.Key.Key_2)
        else:
            place = table.visualItemRect(table.topLevelItem(1)).center()
            qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=place)
        assert window.channels.shown == (0, *range(2, 20))

        press("Save", Qt.Key.Key_S)
        press("Save", Qt.Key.Key_S)
        until(window, lambda: "Saved" in window.message.text())
    assert [QImage(str(path)).size() for path in tmp_path.iterdir()] == [window.size()] * 2


def test_a_picture_that_cannot_be_saved_is_explained(opened, until, tmp_path, monkeypatch):
    window = opened(unique("absent"))
    monkeypatch.chdir(tmp_path)
    tmp_path.rmdir()
    window.save_picture()
    until(window, lambda: "No picture saved" in window.message.text())


def test_a_trace_that_starts_with_nan_is_drawn_beside_an_all_nan_channel(opened, until, qtbot):
    outlet = foreign_outlet(name := unique("holes"), channels=3)
    window = opened(name)
    until(window, outlet.have_consumers)
    samples = np.full((4001, 3), np.nan)
    samples[2000:, 0] = 75_000 + 40 * np.sin(np.arange(2001) / 20)
    samples[::7, 2] = [np.inf, -3e38, 3e38, 0] * 143
    outlet.push_chunk(samples)
    until(window, lambda: window.drawn.traces and window.drawn.traces.end_frame == 4001)
    qtbot.keyClick(window, Qt.Key.Key_3)

    drawn = columns_in(window, theme.channel_colour(0))
    assert drawn[len(drawn) // 2 + 2 :].all()
    assert not drawn[: len(drawn) // 2 - 2].any()
    assert not columns_in(window, theme.channel_colour(1)).any()
    assert 40 <= window.traces.scale <= 60
    assert window.spectrum.after.yData.argmax() == 7
    assert np.isfinite([panel.plot.viewRange() for panel in (window.traces, window.spectrum)]).all()
    assert "taken as µV" in window.header.subtitle.text()
    assert not any(panel.isVisible() for panel in window.sweeps)
    for key in Qt.Key.Key_1, Qt.Key.Key_2:
        qtbot.keyClick(window, key)
    assert not columns_in(window, theme.channel_colour(0)).any()


def test_users_text_stays_text(opened, until):
    label, marker = "<h1>R</h1>", "<img src=x>\x1b\n"
    with Run((label,), name=unique("<b>&amp;")) as run:
        window = opened(run.name)
        until(window, lambda: run.greets(window.drawn))
        flash(run, window, until, None, marker)
        run.tell(warnings=("<i>look</i>",))
        until(window, lambda: "<i>look</i>" in window.message.text())
    assert window.sweeps[0].heading.text().startswith(f"{label} · <img src=x")
    assert window.traces.canvas.spans[-1][2].label == "<img src=x>\\x1b\\n"
    assert window.header.name.text() == run.name
    formats = {label.textFormat() for label in window.findChildren(QLabel)}
    assert formats == {Qt.TextFormat.PlainText}


def test_a_stream_that_cannot_be_drawn_closes_the_window_with_the_reason(opened, qtbot):
    _outlet = foreign_outlet(name := unique("markers"), 1, 0, "string")
    window = opened(name)
    qtbot.waitUntil(lambda: not window.isVisible(), timeout=60_000)
    assert isinstance(window.error, UserError)


def test_a_german_locale_leaves_the_decimal_point(tmp_path):
    command = ["localedef", "-i", "de_DE", "-f", "UTF-8", tmp_path / "de_DE.UTF-8"]
    if not shutil.which("localedef") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("needs localedef and Debian's locales package")
    script = (
        "import locale; from viewers.window import application; application(); "
        "print(locale.setlocale(locale.LC_TIME), locale.str(0.5))"
    )
    env = os.environ | {"LOCPATH": str(tmp_path), "LC_ALL": "de_DE.UTF-8"}
    done = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert done.stdout.split() == ["de_DE.UTF-8", "0.5"]
