"""UDP, TCP and serial links. Sending never waits: what does not fit is dropped, as on a radio."""

import os
import select
import socket
import time
from contextlib import ExitStack, suppress
from typing import Any

from prdimp_ros.mavlink.constants import MOST_PEERS, READ_BYTES, RECONNECT_SECONDS
from prdimp_ros.mavlink.extra import Serial
from prdimp_ros.mavlink.frames import FrameReader
from prdimp_ros.mavlink.url import Url, serial_port


class Link:
    """A TCP connection or a serial port. It raises `OSError` once that is broken."""

    def __init__(self, channel: Any) -> None:
        self._channel, self._reader = channel, FrameReader()
        os.set_blocking(channel.fileno(), False)

    def receive(self, seconds: float) -> list[Any]:
        """The messages that have come, after waiting at most that long for a byte."""
        data = b""
        if select.select([self._channel], [], [], seconds)[0]:
            with suppress(BlockingIOError):
                data = self._read()
        return self._reader.read(data, time.monotonic())

    def send(self, frame: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._channel.fileno(), frame)

    def close(self) -> None:
        self._channel.close()

    def _read(self) -> bytes:
        if not (data := os.read(self._channel.fileno(), READ_BYTES)):
            raise ConnectionError("the other end has closed it")
        return data


class UdpOut(Link):
    """It hears only the address that it sends to. Nobody need listen there yet."""

    def send(self, frame: bytes) -> None:
        with suppress(BlockingIOError, ConnectionRefusedError):
            self._channel.send(frame)

    def _read(self) -> bytes:
        with suppress(ConnectionRefusedError):
            return self._channel.recv(READ_BYTES)
        return b""


class UdpIn(Link):
    """It sends to those who have sent it a message."""

    def __init__(self, channel: socket.socket) -> None:
        super().__init__(channel)
        self._peers: list[Any] = []
        self._sender: Any = None

    def receive(self, seconds: float) -> list[Any]:
        if messages := super().receive(seconds):
            self._peers = [self._sender, *(peer for peer in self._peers if peer != self._sender)][:MOST_PEERS]
        return messages

    def send(self, frame: bytes) -> None:
        for peer in self._peers:
            with suppress(OSError):  # one that is out of reach must not cut off the others
                self._channel.sendto(frame, peer)

    def _read(self) -> bytes:
        data, self._sender = self._channel.recvfrom(READ_BYTES)
        return data


def open_link(url: Url) -> Link:
    if url.scheme == "serial":
        os.stat(url.place)  # for the plain reason, if it is unplugged
        device = serial_port(url.place)
        try:
            return Link(Serial(device, url.number, exclusive=True))
        except ValueError as error:  # a baud rate that the port lacks
            raise OSError(str(error)) from None
    if url.scheme == "tcpout":
        connection = socket.create_connection((url.place, url.number), RECONNECT_SECONDS)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setblocking(False)
        return Link(connection)
    # IPv4 comes first, as ground stations listen on nothing else.
    family, kind, _, _, address = min(socket.getaddrinfo(url.place, url.number, type=socket.SOCK_DGRAM))
    with ExitStack() as on_failure:
        channel = on_failure.enter_context(socket.socket(family, kind))
        (channel.bind if url.scheme == "udpin" else channel.connect)(address)
        on_failure.pop_all()
    return UdpIn(channel) if url.scheme == "udpin" else UdpOut(channel)
