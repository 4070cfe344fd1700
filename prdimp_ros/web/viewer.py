"""One open page. It asks for each picture after showing the last, so a slow one gets the newest and no backlog."""

import asyncio
import json
import logging
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

from aiohttp import WSMsgType, web

from prdimp_ros.errors import PrdimpError
from prdimp_ros.geometry import checked_box
from prdimp_ros.targets.ids import checked_id
from prdimp_ros.web.new_ids import NewIds
from prdimp_ros.web.offering import Offering
from prdimp_ros.web.shots import IdentityOperator, Operator, Shot

_log = logging.getLogger(__name__)
_STATUS_SECONDS = 0.25  # between two statuses: as often as a person can read them
_LONGEST_TRAIL = 24  # pictures kept while a box is drawn; each is in memory, and the box is tracked through each
_MOST_UNSHOWN = 16  # pictures that may be on their way to a page: each is kept, as a box may come on it
_MOST_DETECTIONS = 100  # the best of them: more would hide the picture
Encode = Callable[[Shot, bool], Awaitable[tuple[tuple[int, int], bytes]]]


def _head(shot: Shot, size: tuple[int, int]) -> bytes:
    """What goes before a JPEG. From its two times the page tells the picture's age."""
    marks = [m._asdict() for m in shot.marks if math.isfinite(sum((*m.box, *m.spread, m.confidence)))]
    aspect = float(shot.pixel_aspect) if 0 < shot.pixel_aspect < math.inf else 1.0
    fields: dict[str, Any] = {"shot": shot.number, "frame": shot.frame, "size": size, "pixel_aspect": aspect}
    identities = {name: each._asdict() for name, each in shot.identities.items() if math.isfinite(each.probability)}
    fields["marks"] = [mark | {"identity": identities.get(mark["id"])} for mark in marks]
    fields["detections"] = shot.detections and [each._asdict() for each in shot.detections.found[:_MOST_DETECTIONS]]
    return json.dumps(fields | {"arrival": shot.arrival, "sent": time.monotonic()}).encode()


class Viewer:
    def __init__(
        self,
        socket: web.WebSocketResponse,
        operator: Operator,
        recent: deque[Shot],
        encode: Encode,
        ids: NewIds | None = None,
        kept: Callable[[], Iterable[Shot]] = tuple,
        suggester: Executor | None = None,
    ) -> None:
        """`recent` are the last few shots. The server keeps them, and `ids`, for all its viewers.

        `kept` gives the shots of other connections, one of which may have been this page's before it broke.
        """
        self.socket, self._operator, self._recent, self._encode = socket, operator, recent, encode
        self._ids, self._kept, self._offering = ids or NewIds(), kept, Offering(socket, operator, suggester)
        self.wants_density = False
        self._shown: Shot | None = None
        """What the page last said that it shows. It may have gone on to any of `_sent`."""
        self._sent: deque[Shot] = deque(maxlen=_MOST_UNSHOWN)
        self._trail: list[Shot] = []
        """While a box is drawn: its shot, and some of those since."""
        self._is_ready, self._wants_repeat, self._woken = False, False, asyncio.Event()
        self._delays: deque[float] = deque(maxlen=15)

    def on_screen(self) -> list[Shot]:
        """The shots that the page may be showing, and so may send a box on."""
        return [*filter(None, [self._shown]), *self._sent]

    def offer(self, shot: Shot) -> None:
        if trail := self._trail:
            trail.append(shot)
            if len(trail) > _LONGEST_TRAIL:
                del trail[min(range(1, len(trail) - 1), key=lambda i: trail[i + 1].number - trail[i - 1].number)]
        self._woken.set()

    async def serve(self) -> None:
        senders = [asyncio.ensure_future(each) for each in (self._send_pictures(), self._send_statuses())]
        try:
            async for message in self.socket:
                if message.type is WSMsgType.TEXT:
                    await self._answer(message.data)
        finally:
            self._offering.drop()
            for sender in senders:
                sender.cancel()
            await asyncio.gather(*senders, return_exceptions=True)
            await self._release()

    async def send_status(self) -> None:
        status = self._operator.status()
        delay = sorted(self._delays)[len(self._delays) // 2] if self._delays else None
        fields = status._asdict() | {"recording": status.recording and status.recording._asdict(), "delay": delay}
        await self.socket.send_str(json.dumps({"status": fields, "sent": time.monotonic()}))

    async def _send_statuses(self) -> None:
        while True:
            await self.send_status()
            await asyncio.sleep(_STATUS_SECONDS)

    async def _send_pictures(self) -> None:
        while True:
            await self._woken.wait()
            self._woken.clear()
            if not (self._is_ready and self._recent):
                continue
            shot = self._recent[-1]
            if self._sent and self._sent[-1] is shot and not self._wants_repeat:
                continue
            try:
                size, jpeg = await self._encode(shot, self.wants_density)
            except PrdimpError as error:
                await self._say(f"A picture cannot be shown: {error}", False)
                continue
            self._is_ready = self._wants_repeat = False
            self._sent.append(shot)
            await self._send_jpeg(_head(shot, size), jpeg)

    async def _send_jpeg(self, head: bytes, jpeg: bytes) -> None:
        await self.socket.send_bytes(len(head).to_bytes(4, "big") + head + jpeg)

    async def _answer(self, text: str) -> None:
        try:
            if answer := await self._handle(json.loads(text)):
                await self._say(answer, True)
        except PrdimpError as error:
            await self._say(str(error), False)
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            _log.debug("a request was not understood", exc_info=True)
            await self._say("That request was not understood.", False)

    async def _say(self, text: str, is_done: bool) -> None:
        await self.socket.send_str(json.dumps({"answer": text, "ok": is_done}))

    async def _handle(self, request: Any) -> str | None:
        operator = self._operator
        match request["do"]:
            case "next":
                self._next(bool(request.get("density")), request.get("shown"))
            case "hold":
                self._hold(request["shot"])
                await asyncio.to_thread(operator.hold, self._trail[0], self)
            case "release":
                await self._release()
            case "enlarge":
                shot = self._seen(request["shot"])
                await self._send_jpeg(
                    json.dumps({"enlarged": shot.number}).encode(), await asyncio.to_thread(shot.in_full)
                )
            case "suggest":
                try:
                    self._offering.ask(int(request["question"]), self._seen(request["shot"]), request["near"])
                except PrdimpError as error:
                    await self._offering.refuse(int(request["question"]), error)
            case "start":
                try:
                    self._hold(request["shot"])
                    if "detection" in request and isinstance(operator, IdentityOperator):
                        return await self._start(request.get("id"), operator.start_on, checked_id(request["detection"]))
                    return await self._start(request.get("id"), operator.start, checked_box(request["box"]))
                finally:
                    await self._release()
            case "stop":
                answer = await asyncio.to_thread(operator.stop, checked_id(request["id"]))
                self._ids.free(request["id"])
                return answer
            case "confirm" | "reject" as verdict if isinstance(operator, IdentityOperator):
                if type(track := request["track"]) is not int or not 0 < track < 2**64:
                    raise ValueError(track)
                return await asyncio.to_thread(operator.judge, checked_id(request["id"]), track, verdict == "confirm")
            case "seek":
                await asyncio.to_thread(operator.seek, int(request["frame"]))
            case "play":
                await asyncio.to_thread(operator.play, bool(request["playing"]))
            case _:
                raise ValueError(request["do"])
        return None

    async def _start(self, target_id: object, start: Callable[[str, Any, Sequence[Shot]], str], place: object) -> str:
        """Without an id it is a new target."""
        if target_id is not None:
            return await asyncio.to_thread(start, checked_id(target_id), place, list(self._trail))
        with self._ids.taking(self._operator.status(), self._recent) as new_id:
            return await asyncio.to_thread(start, new_id, place, list(self._trail))

    def _next(self, wants_density: bool, shown: object) -> None:
        if shot := next((each for each in self._sent if each.number == shown), None):
            if self._shown and self._shown.arrival != shot.arrival:  # not the first, nor one shown anew: those waited
                self._delays.append(1e3 * (time.monotonic() - shot.arrival))
            self._shown = shot
            while self._sent[0] is not shot:
                self._sent.popleft()
        self._wants_repeat = self._wants_repeat or wants_density != self.wants_density or shown is None
        self._is_ready, self.wants_density = True, wants_density
        self._woken.set()

    def _seen(self, number: object) -> Shot:
        shots = (*self._trail[:1], *self.on_screen(), *self._recent, *self._kept())
        if (seen := next((shot for shot in shots if shot.number == number), None)) is None:
            raise PrdimpError("That picture is gone: draw the box again.")
        return seen

    def _hold(self, number: object) -> None:
        if (seen := self._seen(number)) not in self._trail[:1]:
            self._trail = [seen, *(shot for shot in self._recent if shot.number > seen.number)]

    async def _release(self) -> None:
        if self._trail:
            self._trail = []
            await asyncio.to_thread(self._operator.hold, None, self)
