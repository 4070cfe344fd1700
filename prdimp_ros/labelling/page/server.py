"""Serves the labelling page. Its port, access rules and limits are those of the tracking page."""

from pathlib import Path

from prdimp_ros.labelling.page.desk import Desk
from prdimp_ros.web import server

# isort: split
from aiohttp import web  # `server` has said what to install, if this is missing

from prdimp_ros.labelling.page.editor import Editor

_HERE = Path(__file__).parent
_SHARED = [Path(server.__file__).with_name(name) for name in ("page.css", "connection.js", "picture.js")]
_OWN = [_HERE / name for name in ("label.css", "boxes.js", "timeline.js", "playhead.js", "label.js")]


class LabellingPage(server.Server):
    def __init__(self, desk: Desk, address: str, port: int) -> None:
        self._desk = desk
        super().__init__(_HERE / "label.html", [*_SHARED, *_OWN], address, port)

    def close(self) -> None:
        self._desk.end()
        super().close()

    def _new_viewer(self, line: web.WebSocketResponse) -> Editor:
        return Editor(line, self._desk, self._suggester)
