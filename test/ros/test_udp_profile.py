"""When the page's node changes the route of its messages, and when it leaves the user's choice alone."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from prdimp_ros.ros.udp_profile import buffer_advice, udp_profile

CONFIG = Path(__file__).parents[2] / "config"
SHIPPED, LOCAL = ({"FASTRTPS_DEFAULT_PROFILES_FILE": str(CONFIG / n)} for n in ("fastdds.xml", "fastdds_local.xml"))
OWN_ROUTE = """<dds><profiles><participant profile_name="own" is_default_profile="true">
  <rtps><defaultUnicastLocatorList/></rtps>
</participant></profiles></dds>"""


@pytest.mark.parametrize("environment", [{}, SHIPPED, LOCAL | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}])
def test_the_participant_keeps_its_settings_and_receives_on_udp(environment):
    (rtps,) = ElementTree.fromstring(udp_profile(environment)).iter("rtps")
    assert len(rtps) > 1 and [each.tag for each in rtps.iterfind("defaultUnicastLocatorList/locator/*")] == ["udpv4"]


@pytest.mark.parametrize("environment", [LOCAL, *({"FASTDDS_BUILTIN_TRANSPORTS": k} for k in ("SHM", "LARGE_DATA"))])
def test_nothing_changes_where_data_does_not_go_by_udp(environment):
    assert udp_profile(environment) is None


@pytest.mark.parametrize("text", [OWN_ROUTE, "<profiles/>", "<profiles>", None])
def test_a_profile_with_its_own_route_or_without_a_participant_is_left_alone(tmp_path, text):
    if text:
        (tmp_path / "own.xml").write_text(text)
    assert udp_profile({"FASTDDS_DEFAULT_PROFILES_FILE": str(tmp_path / "own.xml")}) is None


@pytest.mark.parametrize(("limit", "is_small"), [("212992\n", True), ("4194304\n", False), ("", False), (None, False)])
def test_small_socket_buffers_are_named_with_their_cure(tmp_path, limit, is_small):
    if limit is not None:
        (tmp_path / "rmem_max").write_text(limit)
    cure = "; large images overflow socket buffers of 212 kB: sudo sysctl net.core.rmem_max=6291456"
    assert buffer_advice(tmp_path / "rmem_max") == cure * is_small
