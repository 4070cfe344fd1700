"""One open page: its requests, and the statuses that keep it current."""

import asyncio
import json
import logging
import time
from concurrent.futures import Executor
from typing import Any, cast

from aiohttp import WSMsgType, web

from prdimp_ros.errors import PrdimpError
from prdimp_ros.labelling.page.desk import Desk
from prdimp_ros.labelling.page.views import frame_view
from prdimp_ros.labelling.session import Edit
from prdimp_ros.web.offering import Offering
from prdimp_ros.web.shots import Operator

_STATUS_SECONDS = 0.25  # between two statuses: as often as a person can read them
_log = logging.getLogger(__name__)


class Editor:
    def __init__(self, socket: web.WebSocketResponse, desk: Desk, suggester: Executor) -> None:
        self.socket, self._desk = socket, desk
        self._offering = Offering(socket, cast(Operator, desk), suggester)
        self._target: int | None = None
        self._frame, self._in_order = 0, asyncio.Lock()

    async def serve(self) -> None:
        sender = asyncio.ensure_future(self._send_statuses())
        try:
            async for message in self.socket:
                if message.type is WSMsgType.TEXT:
                    await self._answer(message.data)
        finally:
            self._offering.drop()
            sender.cancel()
            await asyncio.gather(sender, return_exceptions=True)

    async def send_status(self, **more: Any) -> None:
        async with self._in_order:  # one from before an edit must not come after it
            status = await asyncio.to_thread(self._desk.status, self._target, self._frame)
            await self.socket.send_str(json.dumps({"status": status | more, "sent": time.monotonic()}))

    async def _send_statuses(self) -> None:
        while True:
            await self.send_status()
            await asyncio.sleep(_STATUS_SECONDS)

    async def _answer(self, text: str) -> None:
        try:
            await self._handle(json.loads(text))
        except ConnectionError:
            raise
        except (PrdimpError, OSError) as error:
            await self._say(f"Not done: {error}.", False)
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            _log.debug("a request was not understood", exc_info=True)
            await self._say("That request was not understood.", False)

    async def _say(self, text: str, is_done: bool) -> None:
        await self.socket.send_str(json.dumps({"answer": text, "ok": is_done}))

    async def _handle(self, request: Any) -> None:
        desk = self._desk
        match request["do"]:
            case "show":
                self._frame = desk.session.checked_frame(request["frame"])
                await self._send_picture(*await asyncio.to_thread(self._picture, self._frame))
            case "enlarge":
                jpeg = await asyncio.to_thread(desk.shot(request["frame"]).in_full)
                await self._send_picture({"enlarged": {"frame": request["frame"]}}, jpeg)
            case "suggest":
                self._offering.ask(int(request["question"]), desk.shot(request["frame"]), request["near"])
            case "choose":
                self._target = None if request["target"] is None else int(request["target"])
                await self.send_status()
            case "undo" | "redo" as verb:
                edit = await asyncio.to_thread(getattr(desk.session, verb))
                await self.send_status(focus={"target": edit.id, "frame": edit.frame})
                await self._say(f"{verb.capitalize()}ne: {edit.what}.", True)
            case _:
                edit = await asyncio.to_thread(self._edit, request)
                await self.send_status(focus=None if edit.before else {"target": edit.id, "frame": None})

    def _edit(self, request: Any) -> Edit:
        session, id = self._desk.session, request["target"]
        match request["do"]:
            case "box":
                return session.set_box(id, request["frame"], request["box"], self._desk.name)
            case "absent":
                return session.set_absent(id, request["first"], request["last"])
            case "clear":
                return session.clear(id, request["first"], request["last"])
            case "rename":
                return session.rename(id, request["name"])
            case "remove":
                return session.remove(id)
        raise ValueError(request["do"])

    def _picture(self, frame: int) -> tuple[dict[str, Any], bytes]:
        """A frame that cannot be read has a `fault`, and no JPEG."""
        footage, fault, jpeg = self._desk.session.footage, "", b""
        try:
            jpeg = self._desk.shot(frame).encoded(False)[1]
        except (PrdimpError, OSError) as error:
            fault = str(error)
        head = {"shot": frame, "size": footage.clip.size, "pixel_aspect": footage.pixel_aspect, "fault": fault}
        return head | {"view": frame_view(self._desk.session, frame), "arrival": time.monotonic()}, jpeg

    async def _send_picture(self, fields: dict[str, Any], jpeg: bytes) -> None:
        head = json.dumps(fields | {"sent": time.monotonic()}).encode()
        await self.socket.send_bytes(len(head).to_bytes(4, "big") + head + jpeg)
