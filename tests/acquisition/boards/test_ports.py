import errno
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
import serial

from acquisition.boards.ports import claim, locate
from acquisition.model.errors import UserError
from hardware_profiles import load

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's ports")


@pytest.fixture
def plugged(monkeypatch):
    """Stands in for the computer's USB ports."""

    def plug(*ports):
        found = [SimpleNamespace(device=name, vid=vid, pid=pid) for name, vid, pid in ports]
        monkeypatch.setattr("serial.tools.list_ports.comports", lambda: found)

    plug()
    return plug


@pytest.fixture
def port():
    ends = os.openpty()
    yield os.ttyname(ends[1])
    for end in ends:
        os.close(end)


@linux
def test_the_dongle_is_found_by_its_usb_id(plugged, port):
    plugged(("/dev/ttyS0", None, None), ("/dev/arduino", 0x2341, 0x43), (port, 0x403, 0x6015))
    assert locate(load("cyton-daisy"), None) == {"serial_port": port}
    with pytest.raises(UserError, match=f"no dongle for ganglion.*--port.*/dev/arduino, {port}"):
        locate(load("ganglion"), None)


def test_two_dongles_are_not_guessed_between(plugged):
    plugged(("COM3", 0x403, 0x6015), ("COM4", 0x403, 0x6015))
    with pytest.raises(UserError, match=r"COM3 and COM4 .* --port"):
        locate(load("cyton"), None)


@pytest.mark.parametrize(
    ("board", "text", "expected"),
    [
        ("cyton-wifi", "127.0.0.1", {"ip_address": "127.0.0.1"}),
        ("cyton-wifi", "http://127.0.0.1:6677/", {"ip_address": "127.0.0.1", "ip_port": 6677}),
        ("muse-2", "00:55:DA:B0:01:02", {"mac_address": "00:55:DA:B0:01:02"}),
        ("galea", "127.0.0.1", {"ip_address": "127.0.0.1"}),
    ],
)
def test_the_port_means_what_the_board_needs(board, text, expected):
    assert locate(load(board), text).items() >= expected.items()


@pytest.mark.usefixtures("plugged")
@pytest.mark.parametrize(
    ("board", "text", "message"),
    [
        ("cyton-wifi", None, "needs the WiFi shield's address"),
        ("cyton-wifi", "", "no network address"),
        ("cyton-wifi", "/dev/ttyUSB0", "no network address"),
        ("cyton-wifi", "127.0.0.1:99999", "no network address"),
        ("synthetic", "COM3", "Leave out --port COM3"),
        pytest.param("cyton", "ttyACM7", "--port /dev/ttyACM7", marks=linux),
        pytest.param("cyton", "/dev/ttyUSB77", "no serial port /dev/ttyUSB77. Plug", marks=linux),
        pytest.param("cyton", __file__, "is not a serial port", marks=linux),
    ],
)
def test_a_wrong_port_is_refused_with_the_remedy(board, text, message):
    with pytest.raises(UserError, match=message):
        locate(load(board), text)


@linux
def test_a_device_that_is_no_terminal():
    with pytest.raises(UserError, match="/dev/null is not a serial port"), claim("/dev/null"):
        pass


@linux
def test_a_locked_port_is_busy_until_it_is_let_go(port):
    with claim(port), pytest.raises(UserError, match=f"{port} is busy"), claim(port):
        pass
    with claim(port) as line:
        assert line.is_open


@linux
def test_a_port_in_exclusive_mode_is_busy(port):
    import fcntl
    import termios

    with serial.Serial(port) as other:
        fcntl.ioctl(other.fileno(), termios.TIOCEXCL)
        with pytest.raises(UserError, match=f"{port} is busy"), claim(port):
            pass


@linux
def test_a_program_that_holds_the_port_without_a_lock_is_named(port):
    end = os.open(port, os.O_RDWR | os.O_NOCTTY)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=end) as other:
        os.close(end)
        with pytest.raises(UserError, match=rf"busy.*\(cat, process {other.pid}\)"), claim(port):
            pass


@linux
def test_no_permission_names_the_group_to_join(port, monkeypatch):
    def denied(*_, **__):
        raise serial.SerialException(errno.EACCES, "Permission denied")

    os.chmod(port, 0)  # noqa: PTH101
    if os.geteuid() == 0:  # No mode keeps root out.
        monkeypatch.setattr(serial, "Serial", denied)
    with pytest.raises(UserError, match=f"No permission to open {port}.*usermod"), claim(port):
        pass


@pytest.mark.parametrize(
    ("platform", "typed", "found"),
    [
        ("win32", "C8-1F-0A-9B-22-D4", {"mac_address": "c8:1f:0a:9b:22:d4"}),
        ("linux", "c8:1f:0a:9b:22:d4", {"mac_address": "C8:1F:0A:9B:22:D4"}),
        ("win32", "com12", {"serial_port": "COM12"}),
    ],
)
def test_a_port_is_spelt_as_the_driver_compares_it(monkeypatch, platform, typed, found):
    profile = load("muse-2")
    monkeypatch.setattr(sys, "platform", platform)
    assert locate(profile, typed) == found


def test_macos_knows_no_mac_address(monkeypatch):
    profile = load("muse-2")
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(UserError, match="UUID"):
        locate(profile, "c8:1f:0a:9b:22:d4")


def test_ports_that_cannot_be_listed_stop_only_the_search(monkeypatch):
    monkeypatch.setitem(sys.modules, "serial.tools", None)
    assert locate(load("synthetic"), None) == {}
    with pytest.raises(UserError, match="--port"):
        locate(load("cyton"), None)
