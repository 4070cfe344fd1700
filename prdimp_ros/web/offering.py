"""Answers one page's questions for offers, while its other requests go on."""

import asyncio
import json
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any

from aiohttp import web

from prdimp_ros.errors import PrdimpError
from prdimp_ros.segmentation.offers import Offers, checked_near, without_sam
from prdimp_ros.web.shots import OfferingOperator, Operator, Shot

_LOADING = "Loading SAM, which takes some seconds the first time. You can draw the box meanwhile."


class Offering:
    """A page has one question open. A newer one replaces it, so that none pile up."""

    def __init__(self, socket: web.WebSocketResponse, operator: Operator, thread: Executor | None) -> None:
        self._socket, self._operator, self._thread = socket, operator, thread
        self._open: asyncio.Future[None] | None = None

    def ask(self, number: int, shot: Shot, near: Any) -> None:
        self.drop()
        self._open = asyncio.ensure_future(self._answer(number, shot, near))

    def drop(self) -> None:
        if self._open:
            self._open.cancel()

    async def refuse(self, number: int, error: PrdimpError) -> None:
        await self._send(number, refusal=str(error))

    async def _answer(self, number: int, shot: Shot, near: Any) -> None:
        loop = asyncio.get_running_loop()

        def tell_of_loading() -> None:
            if not loop.is_closed():
                asyncio.run_coroutine_threadsafe(self._send(number, wait=_LOADING), loop)

        def suggest() -> Offers:
            height, width = shot.pixels().shape[:2]
            place = checked_near(near, width, height)
            if isinstance(self._operator, OfferingOperator):
                return self._operator.suggest(shot, place, tell_of_loading)
            found = shot.detections.found if shot.detections else ()
            return without_sam(place, width, height, [each.box for each in found], "")

        try:
            offers = await loop.run_in_executor(self._thread, suggest)
        except PrdimpError as error:
            return await self.refuse(number, error)
        await self._send(number, offers={"boxes": offers, "source": offers.source, "reason": offers.reason})

    async def _send(self, number: int, **fields: Any) -> None:
        with suppress(ConnectionError):
            await self._socket.send_str(json.dumps({"question": number, **fields}))
