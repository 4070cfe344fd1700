"""Who may use the page. It can steer a drone, so every request must pass all of this."""

import ipaddress
import secrets
import socket
from collections.abc import Mapping
from urllib.parse import urlsplit

_EVERYWHERE = ("0.0.0.0", "::")


class Access:
    def __init__(self, address: str) -> None:
        self.token, self._address = secrets.token_urlsafe(24), address
        own = socket.gethostname().lower()
        self._names = {"localhost", address.lower(), *((own, f"{own}.local") if address in _EVERYWHERE else ())}

    def url(self, port: int) -> str:
        host = socket.gethostname() if self._address in _EVERYWHERE else self._address
        return f"http://{f'[{host}]' if ':' in host else host}:{port}/?token={self.token}"

    def refusal(self, headers: Mapping[str, str], token: str, reached_at: str) -> str | None:
        """Why not, if not. `reached_at` is this machine's address on the connection."""
        host = headers.get("Host", "")
        if not self._is_own(host, reached_at):  # another site's name can be made to resolve to this machine
            return "This host name is not the page's."
        if headers.get("Origin", f"http://{host}") != f"http://{host}":
            return "Another site may not use this page."
        if not secrets.compare_digest(token.encode(errors="replace"), self.token.encode()):
            return "The token is missing or old: open the address that the program printed."
        return None

    def _is_own(self, host: str, reached_at: str) -> bool:
        """At any port, since a tunnel has its own."""
        try:
            name = urlsplit(f"//{host}").hostname
            if "@" in host or "/" in host:
                return False
            return name in self._names or name == reached_at or ipaddress.ip_address(name or "").is_loopback
        except ValueError:
            return False
