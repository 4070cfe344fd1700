"""Has a process receive over UDP, so that its stalling cannot silence a camera.

A Fast DDS publisher never frees the shared memory of messages that it queued for a subscriber which then stalled or
was killed. In the default segment they often leave no gap for a part of an image, and from then on no subscriber on
the machine gets one. The subscriber cannot undo that. With UDP, all that fills up is its own socket.
"""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")  # of Fast DDS 2, and 3
_FOLDER_PROFILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")  # read from the working folder
_BUFFER = 6291456  # bytes, for a 1080p image
_BUFFER_LIMIT = Path("/proc/sys/net/core/rmem_max")
# For want of a profile.
_BARE = f"""<profiles><participant profile_name="viewer" is_default_profile="true">
  <rtps><listenSocketBufferSize>{_BUFFER}</listenSocketBufferSize></rtps>
</participant></profiles>"""
# A locator without an address or a port stands for those that the participant would have anyway.
_UDP_ONLY = "<defaultUnicastLocatorList><locator><udpv4/></locator></defaultUnicastLocatorList>"
_OWN_ROUTING = {"builtinTransports", "defaultUnicastLocatorList", "default_external_unicast_locators"}


def udp_profile(environment: Mapping[str, str]) -> str | None:
    """The user's profile with only UDP to receive on. None if the user has chosen a route, or there is no UDP."""
    path = next(filter(None, map(environment.get, PROFILE_VARIABLES)), None)
    try:
        root = ElementTree.parse(path).getroot() if path else ElementTree.fromstring(_BARE)
    except (OSError, ValueError, LookupError, ElementTree.ParseError):
        return None  # Fast DDS will say what is wrong with it
    for each in root.iter():
        each.tag = each.tag.rpartition("}")[2]
    rtps = root.find(".//participant[@is_default_profile='true']/rtps")
    if rtps is None or any(each.tag in _OWN_ROUTING for each in rtps) or not _has_udp(root, rtps, environment):
        return None
    rtps.append(ElementTree.fromstring(_UDP_ONLY))
    return ElementTree.tostring(root, encoding="unicode")


def _has_udp(root: ElementTree.Element, rtps: ElementTree.Element, environment: Mapping[str, str]) -> bool:
    """And no other transport than shared memory."""
    used = {each.text for each in rtps.iterfind("userTransports/transport_id")}
    kinds = {
        each.findtext("type") for each in root.iter("transport_descriptor") if each.findtext("transport_id") in used
    }
    if environment.get("ROS_LOCALHOST_ONLY") == "1" or environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST":
        kinds.add("UDPv4")  # ROS makes it
    elif rtps.findtext("useBuiltinTransports", "true") == "true":
        builtin = environment.get("FASTDDS_BUILTIN_TRANSPORTS") or "DEFAULT"
        kinds.add("UDPv4" if builtin == "DEFAULT" else builtin)
    return kinds - {"SHM"} == {"UDPv4"}


def buffer_advice(limit: Path = _BUFFER_LIMIT) -> str:
    """A clause that says how to let large images through, or nothing if Linux does not stand in their way."""
    try:
        most = int(limit.read_text())
    except (OSError, ValueError):
        return ""
    if 2 * most >= _BUFFER:  # Linux doubles what a socket asks for
        return ""
    return f"; large images overflow socket buffers of {most // 1000} kB: sudo sysctl net.core.rmem_max={_BUFFER}"


@contextmanager
def receiving_over_udp() -> Iterator[None]:
    """For a process that starts ROS in the block. Other middleware than Fast DDS takes no notice."""
    if any(map(os.path.exists, _FOLDER_PROFILES)) or not (profile := udp_profile(os.environ)):
        yield
        return
    with tempfile.TemporaryDirectory(prefix="prdimp-") as folder:
        path = Path(folder, "profile.xml")
        path.write_text(profile, encoding="utf-8")
        os.environ.update(
            dict.fromkeys([name for name in PROFILE_VARIABLES if os.environ.get(name)] or PROFILE_VARIABLES, str(path))
        )
        yield
