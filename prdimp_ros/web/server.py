"""Serves the page on a thread of its own. It has two routes: the page, and its socket."""

import asyncio
import socket
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from prdimp_ros.errors import PrdimpError
from prdimp_ros.web.access import Access
from prdimp_ros.web.document import PICKER, document
from prdimp_ros.web.new_ids import NewIds
from prdimp_ros.web.shots import Operator, Shot

try:
    from aiohttp import web
except ImportError:
    raise PrdimpError("the page needs aiohttp: install this project's `web` extra (pip install aiohttp)") from None

from prdimp_ros.web.viewer import Viewer

USUAL_PORT = 8642
MOST_VIEWERS = 8  # each is sent every picture that it has time for
MOST_OTHER_CONNECTIONS = 32  # bounds the sockets that have shown no token
LONGEST_MESSAGE = 4096  # bytes: a request is an id and a few numbers
_HEARTBEAT_SECONDS = 10.0  # how soon a viewer that has vanished is noticed
_RECENT_SHOTS = 4  # those that may pass between showing a picture and the start of a drag on it
_PARTED_SHOTS = 6  # kept of connections that broke, so that a drag outlasts a reconnection: a few pages' worth
_FILES = ["page.css", "connection.js", "picture.js", "targets.js", "recording.js", "page.js"]


def _listening(address: str, port: int) -> socket.socket:
    """Port 0 is the usual one, or any if that is taken."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    if not address.strip():  # which would mean every network
        raise PrdimpError("the page's address is empty: give 127.0.0.1, or one of this machine's")
    with suppress(OSError, TypeError):
        return socket.create_server((address, port or USUAL_PORT), family=family)
    try:
        return socket.create_server((address, port), family=family)
    except (OSError, TypeError, OverflowError) as error:
        raise PrdimpError(f"the page cannot listen on {address} at port {port}: {error}") from None


class Server(ABC):
    """The port, the access rules and the limits that every page has. It serves from the moment that it is made."""

    def __init__(self, html: Path, parts: Sequence[Path], address: str, port: int) -> None:
        self._access = Access(address)
        self._html, self._headers = document(html, [*PICKER, *parts])
        listener = _listening(address, port)
        self.url = self._access.url(listener.getsockname()[1])
        self._viewers: dict[Any, Any] = {}
        """Each one's connection."""
        self._loop = asyncio.new_event_loop()
        self._suggester = ThreadPoolExecutor(1, "offers")  # its own, so that no start or stop waits behind SAM
        self._loop.run_until_complete(self._open(listener))
        self._thread = threading.Thread(target=self._loop.run_forever, name="page", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Viewers get the last status first."""
        asyncio.run_coroutine_threadsafe(self._close(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        self._suggester.shutdown(wait=False, cancel_futures=True)

    async def _open(self, listener: socket.socket) -> None:
        self._server = web.Server(self._handle, access_log=None)  # the log would hold the token
        self._listener = await self._loop.create_server(self._accept, sock=listener)

    def _accept(self) -> Any:
        self._loop.call_later(0.01, self._make_room)  # once the new connection counts
        return self._server()

    def _make_room(self) -> None:
        """The oldest go, so that connections which say nothing cannot lock the operator out."""
        others = [each for each in self._server.connections if each.transport not in (None, *self._viewers.values())]
        for connection in others[:-MOST_OTHER_CONNECTIONS]:
            connection.force_close()

    async def _close(self) -> None:
        async def dismiss(viewer: Any) -> None:
            await viewer.send_status()
            await viewer.socket.close()

        self._listener.close()
        await asyncio.gather(*(asyncio.wait_for(dismiss(v), 1) for v in list(self._viewers)), return_exceptions=True)
        for connection in self._server.connections:
            connection.force_close()
        for task in (tasks := asyncio.all_tasks() - {asyncio.current_task()}):
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        reached_at = request.transport.get_extra_info("sockname")[0] if request.transport else ""
        if refusal := self._access.refusal(request.headers, request.query.get("token", ""), reached_at):
            return web.Response(status=403, text=refusal)
        if request.method not in ("GET", "HEAD") or request.path not in ("/", "/socket"):
            return web.Response(status=404, text="There is no such page.")
        if request.path == "/":
            return web.Response(text=self._html, content_type="text/html", headers=self._headers)
        if len(self._viewers) >= MOST_VIEWERS:
            return web.Response(status=503, text=f"{MOST_VIEWERS} viewers are here already.")
        line = web.WebSocketResponse(heartbeat=_HEARTBEAT_SECONDS, max_msg_size=LONGEST_MESSAGE, compress=False)
        viewer = self._new_viewer(line)
        self._viewers[viewer] = request.transport
        try:
            await line.prepare(request)
            with suppress(ConnectionError):
                await viewer.serve()
        finally:
            del self._viewers[viewer]
            self._part(viewer)
        return line

    @abstractmethod
    def _new_viewer(self, line: web.WebSocketResponse) -> Any:
        """It has the `socket`, `serve` and `send_status` of a `Viewer`."""

    def _part(self, viewer: Any) -> None:  # noqa: B027
        """Its connection has ended."""


class Page(Server):
    """The tracking page."""

    def __init__(self, operator: Operator, address: str = "127.0.0.1", port: int = 0) -> None:
        self._operator, self._ids, here = operator, NewIds(), Path(__file__).parent
        self._recent: deque[Shot] = deque(maxlen=_RECENT_SHOTS)
        self._parted: deque[Shot] = deque(maxlen=_PARTED_SHOTS)
        self._encoder = ThreadPoolExecutor(1, "encoder")
        super().__init__(here / "page.html", [here / name for name in _FILES], address, port)

    @property
    def is_watched(self) -> bool:
        return bool(self._viewers)

    @property
    def wants_density(self) -> bool:
        return any(viewer.wants_density for viewer in list(self._viewers))

    def show(self, shot: Shot | None) -> None:
        """From any thread; it returns at once. None forgets the pictures so far."""
        self._loop.call_soon_threadsafe(self._offer, shot)

    def close(self) -> None:
        super().close()
        self._encoder.shutdown()

    def _new_viewer(self, line: web.WebSocketResponse) -> Viewer:
        return Viewer(line, self._operator, self._recent, self._encode, self._ids, self._kept, self._suggester)

    def _part(self, viewer: Viewer) -> None:
        self._parted.extend(reversed(dict.fromkeys(viewer.on_screen())))  # the likeliest stay longest

    def _offer(self, shot: Shot | None) -> None:
        if shot is None:
            self._recent.clear()
            return
        if self._recent and shot.source is not None and shot.source is self._recent[-1].source:
            shot.arrival = self._recent[-1].arrival  # other marks, as after a stop, make a picture no newer
        self._recent.append(shot)
        for viewer in self._viewers:
            viewer.offer(shot)

    def _kept(self) -> list[Shot]:
        """A broken connection may not have been noticed yet, so the open ones count too."""
        return [*self._parted, *(shot for viewer in self._viewers for shot in viewer.on_screen())]

    async def _encode(self, shot: Shot, with_density: bool) -> tuple[tuple[int, int], bytes]:
        return await self._loop.run_in_executor(self._encoder, shot.encoded, with_density)
