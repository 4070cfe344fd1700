"""Serves the labelling page. Its port, access rules and limits are those of the tracking page."""

from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from prdimp_ros.labelling.page.desk import Desk
from prdimp_ros.web import server
from prdimp_ros.web.document import PICKER, document

# isort: split
from aiohttp import web  # `server` has said what to install, if this is missing

from prdimp_ros.labelling.page.editor import Editor

_HERE = Path(__file__).parent
_SHARED = [Path(server.__file__).with_name(name) for name in ("page.css", "connection.js", "picture.js")]
_OWN = [_HERE / name for name in ("label.css", "boxes.js", "timeline.js", "playhead.js", "label.js")]


class LabellingPage(server.Page):
    def __init__(self, desk: Desk, address: str, port: int) -> None:
        super().__init__(cast(Any, None), address, port)  # only the viewers that `_handle` replaces use an operator
        self._desk = desk
        self._html, self._headers = document(_HERE / "label.html", [*PICKER, *_SHARED, *_OWN])

    def close(self) -> None:
        self._desk.end()
        super().close()

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        """A socket that is let in gets an `Editor`. The page itself and every refusal are as they are for tracking."""
        reached_at = request.transport.get_extra_info("sockname")[0] if request.transport else ""
        is_socket = request.path == "/socket" and request.method in ("GET", "HEAD")
        refusal = self._access.refusal(request.headers, request.query.get("token", ""), reached_at)
        if refusal or not is_socket or len(self._viewers) >= server.MOST_VIEWERS:
            return await super()._handle(request)
        line = web.WebSocketResponse(
            heartbeat=server._HEARTBEAT_SECONDS, max_msg_size=server.LONGEST_MESSAGE, compress=False
        )
        editor: Any = Editor(line, self._desk, self._suggester)
        self._viewers[editor] = request.transport
        try:
            await line.prepare(request)
            with suppress(ConnectionError):
                await editor.serve()
        finally:
            del self._viewers[editor]
        return line
