"""Joins a page's files into one document, so that it needs one request and no other host."""

import base64
import hashlib
from collections.abc import Iterable
from pathlib import Path

PICKER = [Path(__file__).with_name(name) for name in ("picker.css", "drag.js", "zoom.js", "handles.js", "picker.js")]
"""What a page needs for `Picker`, whose interface heads picker.js. They go before its own files."""


def document(page: Path, files: Iterable[Path]) -> tuple[str, dict[str, str]]:
    """The HTML with the files in its empty `style` and `script`, and headers under which nothing else runs or loads."""
    html, policy, files = page.read_text(encoding="utf-8"), "", list(files)
    for tag, suffix in (("style", ".css"), ("script", ".js")):
        text = '"use strict";\n' * (tag == "script")
        text += "".join(file.read_text(encoding="utf-8") for file in files if file.suffix == suffix)
        html = html.replace(f"<{tag}></{tag}>", f"<{tag}>{text}</{tag}>")
        policy += f"{tag}-src 'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'; "
    policy += "default-src 'none'; connect-src 'self' ws:; img-src data:; frame-ancestors 'none'; base-uri 'none'"
    return html, {"Content-Security-Policy": policy, "Referrer-Policy": "no-referrer", "Cache-Control": "no-store"}
