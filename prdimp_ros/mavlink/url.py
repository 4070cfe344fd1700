"""Where a link goes, spelt as MAVSDK does."""

import os
import re
from dataclasses import dataclass

from prdimp_ros.errors import SettingError
from prdimp_ros.mavlink.constants import DEFAULT_BAUD

_FORMS = "udpout://HOST:PORT, udpin://HOST:PORT, tcpout://HOST:PORT or serial:///dev/NAME:BAUD"
_LABEL = r"[\w-]{1,63}"
# The slashes are optional, as pymavlink has none.
_NETWORK = re.compile(
    rf"(udpout|udpin|tcpout|tcp):(?://)?((?:{_LABEL}\.)*{_LABEL}|\[[0-9a-fA-F:.]{{2,45}}\]):(\d{{1,5}})", re.ASCII
)
_SERIAL = re.compile(r"serial:(?://)?(/[ -~]+?)(?::(\d{1,7}))?", re.ASCII)
_SERIAL_PORT = re.compile(r"/dev/(tty[A-Za-z]\w*|rfcomm\d+|pts/\d+)")


@dataclass(frozen=True)
class Url:
    scheme: str
    place: str
    """A host, or a device's path."""
    number: int
    """The port, or the baud rate."""

    def __str__(self) -> str:
        is_ipv6 = ":" in self.place and self.scheme != "serial"
        return f"{self.scheme}://{f'[{self.place}]' if is_ipv6 else self.place}:{self.number}"


def parse_url(text: str) -> Url:
    if (match := _NETWORK.fullmatch(text.strip())) and 0 < int(match[3]) < 2**16:
        return Url("tcpout" if match[1] == "tcp" else match[1], match[2].strip("[]"), int(match[3]))
    if (match := _SERIAL.fullmatch(text.strip())) and (baud := int(match[2] or DEFAULT_BAUD)):
        # A port that is not plugged in yet has no link to follow.
        if os.path.exists(match[1]) or not os.path.normpath(match[1]).startswith("/dev/"):
            serial_port(match[1])
        return Url("serial", match[1], baud)
    raise SettingError(f"url must be {_FORMS}, not {text!r}")


def serial_port(path: str) -> str:
    """The device that `path` leads to. It is judged by its name, since merely opening a watchdog starts it."""
    if not _SERIAL_PORT.fullmatch(device := os.path.realpath(path)):
        raise SettingError(f"url: {path} is not a serial port")
    return device
