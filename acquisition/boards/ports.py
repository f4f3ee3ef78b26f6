"""Finds a board's port, and says what is wrong with one before BrainFlow's driver tries it."""

import contextlib
import errno
import os
import re
import socket
import stat
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import serial

from acquisition.model.errors import UserError
from hardware_profiles import Profile

Parameters = dict[str, str | int]

_MAC = re.compile(r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-\w{12}", re.I)
_ADDRESS = re.compile(r"(?:http://)?([a-z0-9][a-z0-9.-]*)(?::([0-9]{1,5}))?/?", re.I)
_TIOCGEXCL = 0x80045440


def locate(profile: Profile, port: str | None) -> Parameters:
    """BrainFlow's connection parameters, from `--port`, the profile, or the dongle's USB id."""
    found = dict(profile.driver)
    if port is not None:
        found |= _parse(profile, port.strip())
    if profile.link == "serial" and "serial_port" not in found:
        found["serial_port"] = _find_dongle(profile)
    if profile.link == "wifi":
        if not found.get("ip_address"):  # BrainFlow would take the first shield on the network.
            raise UserError(
                f"{profile.name} needs the WiFi shield's address. "
                "On the shield's own network, give --port 192.168.4.1."
            )
        found.setdefault("timeout", 4)
    if "serial_port" in found:
        if re.fullmatch(r"com\d+", str(found["serial_port"]), re.I):  # BrainFlow knows only COM.
            found["serial_port"] = str(found["serial_port"]).upper()
        _check_device(str(found["serial_port"]))
    return found


def place_of(parameters: Parameters) -> str | None:
    """The port or address, as the user knows it."""
    keys = ("serial_port", "ip_address", "mac_address")
    return next((str(parameters[key]) for key in keys if key in parameters), None)


def free_port() -> int:
    """A TCP port on which BrainFlow can wait for the shield's data."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _parse(profile: Profile, port: str) -> Parameters:
    if profile.link == "none":
        raise UserError(f"{profile.name} has no port to choose. Leave out --port {port}.")
    if profile.link == "any" and _MAC.fullmatch(port):
        return {"mac_address": _bluetooth_address(port)}
    address = _ADDRESS.fullmatch(port)
    if profile.link == "serial" or (profile.link == "any" and not (address and "." in port)):
        return {"serial_port": port}
    if address is None or not 1 <= int(address[2] or 1) <= 65535:
        raise UserError(
            f"--port {port} is no network address, which {profile.name} needs. "
            "Write it like 192.168.4.1 or 192.168.4.1:6677."
        )
    return {"ip_address": address[1]} | ({"ip_port": int(address[2])} if address[2] else {})


def usb_ports() -> list[Any]:
    try:
        from serial.tools import list_ports

        return [port for port in list_ports.comports() if port.vid is not None]
    except (ImportError, AttributeError, OSError):  # A system that cannot list them.
        return []


def _bluetooth_address(text: str) -> str:
    """The drivers compare it letter for letter with the system's own spelling."""
    is_uuid = len(text) > 17
    if is_uuid != (sys.platform == "darwin"):
        kind = "the UUID that macOS gives the board" if not is_uuid else "the board's MAC address"
        raise UserError(
            f"--port {text} cannot be found on this system. Give {kind}, or leave it out."
        )
    if is_uuid:
        return text.upper()
    return (text.lower() if sys.platform == "win32" else text.upper()).replace("-", ":")


def _find_dongle(profile: Profile) -> str:
    matches = sorted(
        str(port.device)
        for port in usb_ports()
        if f"{port.vid:04x}:{port.pid:04x}" in profile.usb_ids
    )
    if len(matches) > 1:
        raise UserError(
            f"{' and '.join(matches)} could each be the dongle of {profile.name}. "
            "Choose one with --port."
        )
    if not matches:
        raise UserError(
            f"Found no dongle for {profile.name}. Plug it in, or name its port with --port. "
            + _ports_here()
        )
    return matches[0]


def _ports_here() -> str:
    ports = sorted(port.device for port in usb_ports())
    return f"USB serial ports here: {', '.join(ports)}." if ports else "No USB serial port is here."


def _absent(port: str, device: str = "dongle", flag: str = "--port") -> UserError:
    if sys.platform != "win32" and port and "/" not in port.removeprefix("dev/"):
        name = port.removeprefix("dev/")
        name = name if name.startswith(("tty", "cu.")) else "ttyUSB0"
        remedy = f"Give its full path, such as {flag} /dev/{name}"
    else:
        remedy = f"Plug the {device} in, and check {flag}"
    return UserError(f"There is no serial port {port}. {remedy}. {_ports_here()}")


def _forbidden(port: str) -> UserError:
    group = "dialout"
    with contextlib.suppress(KeyError, OSError, NotImplementedError):
        group = Path(port).group().replace("root", group)
    return UserError(
        f"No permission to open {port}. "
        f"Join its group (sudo usermod -aG {group} $USER), then log in again."
    )


def _busy(port: str, holder: str = "") -> UserError:
    return UserError(
        f"{port} is busy: another program has it open{holder}. "
        "Close that program (the OpenBCI GUI, a serial monitor, another ergline), and try again."
    )


def _not_serial(port: str, device: str = "dongle", flag: str = "--port") -> UserError:
    return UserError(f"{port} is not a serial port. Give the {device}'s to {flag}. {_ports_here()}")


def _check_device(port: str) -> None:
    if sys.platform == "win32":
        return  # A COM port is not a file; opening it tells.
    try:
        mode = Path(port).stat().st_mode
    except PermissionError:
        raise _forbidden(port) from None
    except (OSError, ValueError):
        raise _absent(port) from None
    if not stat.S_ISCHR(mode):
        raise _not_serial(port)


def is_gone(port: str) -> bool:
    """Whether the system has taken the port away, as it does when the plug is pulled."""
    return sys.platform != "win32" and not Path(port).exists()


@contextlib.contextmanager
def claim(port: str, device: str = "dongle", flag: str = "--port") -> Iterator[serial.Serial]:
    """Open and lock a serial port. BrainFlow takes no lock, and two readers get half each.

    Messages name the `device`, and the `flag` that gives its port.
    """
    if holder := _holder(port):
        raise _busy(port, f" ({holder})")
    try:
        line = serial.Serial(port, 115200, timeout=0.6, write_timeout=1, exclusive=True)
    except OSError as error:
        if error.errno in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
            raise _busy(port) from None  # The second is how Windows says it.
        if error.errno in (errno.EACCES, errno.EPERM):
            raise _forbidden(port) from None
        if error.errno in (errno.ENOENT, errno.ENXIO, errno.EIO) or "NotFound" in str(error):
            raise _absent(port, device, flag) from None
        raise _not_serial(port, device, flag) from None
    with line:
        if sys.platform == "linux":
            import fcntl

            with contextlib.suppress(OSError):  # Exclusive mode does not stop root.
                if struct.unpack("i", fcntl.ioctl(line.fileno(), _TIOCGEXCL, bytes(4)))[0]:
                    raise _busy(port)
            with contextlib.suppress(ValueError):  # An FTDI chip otherwise gathers for 16 ms.
                line.set_low_latency_mode(True)
        if sys.platform == "win32":
            line.close()  # Every open is exclusive there, and BrainFlow's comes next.
        yield line


def _holder(port: str) -> str | None:
    """Another program that has the port open, where Linux lets us see one."""
    device = os.path.realpath(port)
    if not device.startswith(("/dev/tty", "/dev/pts/", "/dev/rfcomm")):
        return None
    for process in Path("/proc").glob("[0-9]*"):
        if int(process.name) in (os.getpid(), os.getppid()):
            continue
        with contextlib.suppress(OSError):
            files = set(_links(process / "fd"))
            # Whoever made a pseudo-terminal keeps it open, and is its far end.
            far_end = device.startswith("/dev/pts/") and files & {"/dev/ptmx", "/dev/pts/ptmx"}
            if device in files and not far_end:
                return f"{(process / 'comm').read_text().strip()}, process {process.name}"
    return None


def _links(folder: Path) -> Iterator[str]:
    for link in folder.iterdir():
        with contextlib.suppress(OSError):
            yield str(link.readlink())
