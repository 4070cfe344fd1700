"""Serves a camera on a link, from a thread of its own."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager

from prdimp_ros.errors import PrdimpError
from prdimp_ros.mavlink.camera import TrackingCamera
from prdimp_ros.mavlink.constants import POLL_SECONDS, RECONNECT_SECONDS
from prdimp_ros.mavlink.links import Link, open_link
from prdimp_ros.mavlink.url import Url


class Server:
    """Commands are obeyed one at a time, in their order. A link that is missing or breaks is tried again."""

    def __init__(
        self, url: Url, camera: TrackingCamera, caught: Callable[[str], AbstractContextManager[object]]
    ) -> None:
        """`caught` gives a context that reports an error in it and goes on."""
        self._url, self._camera, self._caught = url, camera, caught
        self._link: Link | None = None
        if url.scheme == "udpin":  # an address that is taken or foreign is a mistake, and not worth waiting for
            try:
                self._link = open_link(url)
            except OSError as error:
                raise PrdimpError(f"cannot listen on {url}: {error.strerror or error}") from None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mavlink", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._close_link()

    def _run(self) -> None:
        while not self._closing.is_set():
            with self._caught(str(self._url)):
                try:
                    self._link = self._link or open_link(self._url)
                    self._exchange(self._link)
                except OSError as error:
                    self._close_link()
                    raise PrdimpError(f"{error.strerror or error}; it is tried again") from None
            if not self._link:
                self._closing.wait(RECONNECT_SECONDS)

    def _exchange(self, link: Link) -> None:
        for message in link.receive(min(self._camera.seconds_until_due(), POLL_SECONDS)):
            if self._closing.is_set():
                return
            # An answer may have waited for the tracker, and the heartbeat must not wait for the next one too.
            for frame in self._camera.answer(message) + self._camera.due():
                link.send(frame)
        for frame in self._camera.due():
            link.send(frame)

    def _close_link(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()
