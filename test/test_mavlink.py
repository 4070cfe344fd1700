"""The camera protocol, its frames and its links. Ids and results are spelt as numbers, from MAVLink's common.xml."""

import math
import os
import select
import socket
import struct
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v10 import common as v1
from pymavlink.dialects.v20 import common as v2

from prdimp_ros.errors import DataError, PrdimpError, SettingError
from prdimp_ros.geometry import Box
from prdimp_ros.mavlink.camera import TrackingCamera
from prdimp_ros.mavlink.frames import FrameReader
from prdimp_ros.mavlink.geo import Anchor, geo_target
from prdimp_ros.mavlink.pointing import select_point
from prdimp_ros.mavlink.server import Server
from prdimp_ros.mavlink.settings import CameraSettings
from prdimp_ros.mavlink.tracker import NotReadyError, Picture, Selection, Status
from prdimp_ros.mavlink.url import parse_url
from prdimp_ros.segmentation.offers import Offers

POINT, RECTANGLE, STOP, GET_INTERVAL, SET_INTERVAL, REQUEST, ARM = 2004, 2005, 2010, 510, 511, 512, 400
ACCEPTED, LATER, DENIED, UNSUPPORTED, FAILED, IN_PROGRESS, CANCELLED = range(7)
NAN, PATIENCE = math.nan, 30


def command(number, *values, to=(1, 100), version=v2, as_int=False, sender=(255, 190)):
    values = [*values, *[0] * (7 - len(values))]
    if as_int:
        message = version.MAVLink_command_int_message(*to, 0, number, 0, 0, *values)
    else:
        message = version.MAVLink_command_long_message(*to, number, 0, *values)
    return message.pack(version.MAVLink(None, *sender))


def decoded(frames):
    return v2.MAVLink(None).parse_buffer(b"".join(frames)) or []


class Bench:
    """A camera, with the tracker, the locator and the clock behind it."""

    def __init__(self, has_geo=False, **settings):
        self.now, self.starts, self.error, self.shown = 0.0, [], None, (Status.IDLE, None)
        self.place, self.is_safe = None, False
        self.camera = TrackingCamera(CameraSettings(**settings), self, self if has_geo else None, len, lambda: self.now)

    def size(self):
        return 400, 200

    def picture(self):
        return Picture(self.size())

    def start(self, selection):
        if self.error:
            raise self.error
        self.starts.append(selection.box)
        self.shown = Status.ACTIVE, selection.box

    def stop(self):
        self.shown = Status.IDLE, None

    def target(self):
        return self.shown

    def located(self):
        return self.place and (self.place, self.is_safe)

    def to_follow(self):
        return (self.place, 0.25) if self.is_safe else None

    def ask(self, *values, **options):
        (message,) = decoded([command(*values, **options)])
        return decoded(self.camera.answer(message))

    def result(self, *values, **options):
        return next((answer.result for answer in self.ask(*values, **options)), None)

    def sent_within(self, seconds, kind):
        """It is asked at uneven times, as by a busy computer."""
        sent, end = [], self.now + seconds
        while self.now < end:
            sent += [each for each in decoded(self.camera.due()) if each.get_msgId() == kind]
            self.now += self.camera.seconds_until_due() + 0.003
        return sent


class PointBench(Bench):
    """Its tracker finds a point's box when a test gives the `outcome`."""

    is_loading, outcome, points = False, None, ()

    def start_at(self, x, y):
        self.points, self.outcome = [*self.points, (x, y)], None
        return self

    def answer(self, seconds):
        if isinstance(self.outcome, Exception):
            raise self.outcome
        return self.outcome and (self.outcome, 7)

    def drop(self):
        pass

    def told(self, seconds=0.0):
        """The results and texts that are due after that time."""
        self.now += seconds
        said = [each for each in decoded(self.camera.due()) if each.get_type() in ("COMMAND_ACK", "STATUSTEXT")]
        return [getattr(each, "text", None) or (each.command, each.result, each.target_system) for each in said]


def test_a_point_is_in_progress_until_the_tracker_has_a_box():
    bench = PointBench()
    (ack,) = bench.ask(POINT, 0.5, 0.25, 0)
    assert (ack.result, ack.progress) == (IN_PROGRESS, 255) and bench.told(0.5) == []
    assert bench.result(POINT, 0.5, 0.25, 0) == IN_PROGRESS and bench.points == [(200, 50)]
    bench.is_loading = True
    assert bench.told(0.6) == [(POINT, IN_PROGRESS, 255), "Tracker: loading SAM, which takes seconds"]
    assert bench.told(1.1) == [(POINT, IN_PROGRESS, 255)]
    bench.outcome = Offers([Box(1, 2, 3, 4)])
    assert bench.told() == [(POINT, ACCEPTED, 255)] and bench.told(5) == [] and bench.starts == []

    for texts in ["Tracker: took a square. No SAM"], []:
        bench.result(POINT, 0.5, 0.5, 0.125)
        bench.outcome = Offers([Box(1, 2, 3, 4)], "guess", "No SAM")
        assert bench.told() == [(POINT, ACCEPTED, 255), *texts] and bench.starts.pop() == (150, 50, 100, 100)
        bench.now += 5
    bench.result(POINT, 0.5, 0.5, 0.1)
    bench.outcome = PrdimpError("too many")
    assert bench.told() == [(POINT, FAILED, 255), "Tracker: too many"] and bench.told(5) == []


@pytest.mark.parametrize(
    ("later", "sender", "is_told"),
    [((STOP,), 255, True), ((RECTANGLE, 0, 0, 1, 1), 255, True), ((POINT, 1, 1), 9, True), ((POINT, 1, 1), 255, False)],
)
def test_a_later_command_cancels_an_open_point(later, sender, is_told):
    bench = PointBench()
    bench.result(POINT, 0.5, 0.5, 0)
    assert bench.result(RECTANGLE, 1, 1, 0, 0) == DENIED and bench.told() == []
    bench.result(*later, sender=(sender, 190))
    assert bench.told() == [(POINT, CANCELLED, 255)] * is_told
    bench.outcome = Offers([Box(1, 2, 3, 4)])
    assert bench.told() == [(POINT, ACCEPTED, sender)] * (later[0] == POINT)


def test_it_beats_as_a_camera_once_a_second():
    beats = Bench(system_id=7, component_id=101).sent_within(300, 0)
    assert [beat.get_seq() for beat in beats] == [index % 256 for index in range(300)]
    assert {(b.get_srcSystem(), b.get_srcComponent(), b.type, b.autopilot) for b in beats} == {(7, 101, 30, 8)}


@pytest.mark.parametrize("as_int", [False, True])
@pytest.mark.parametrize("asked", [(REQUEST, 259), (521, 1)])
def test_it_gives_its_information_after_the_acknowledgement(asked, as_int):
    ack, information = Bench().ask(*asked, as_int=as_int)
    assert (ack.command, ack.result, ack.target_system, ack.target_component) == (asked[0], ACCEPTED, 255, 190)
    assert (information.flags, information.resolution_h, information.resolution_v) == (512 + 1024, 400, 200)
    assert Bench(has_geo=True, claim_capture=True).ask(*asked)[1].flags == 2 + 512 + 1024 + 2048


@pytest.mark.parametrize(
    "values, options",
    [((), {}), ((NAN, NAN, NAN), {}), ((100,), {}), ((), {"as_int": True}), ((2**31 - 1,), {"as_int": True})],
)
def test_a_rectangle_starts_in_pixels_and_comes_back_as_it_was_given(values, options):
    bench = Bench()
    assert bench.result(RECTANGLE, 0.25, 0.5, 0.5, 1, *values, **options) == ACCEPTED
    assert bench.starts == [Box(100, 100, 100, 100)]
    status = bench.ask(REQUEST, 275)[1]
    assert (status.tracking_status, status.tracking_mode, status.target_data) == (1, 2, 4)
    assert (status.rec_top_x, status.rec_top_y, status.rec_bottom_x, status.rec_bottom_y) == (0.25, 0.5, 0.5, 1)


def test_the_status_has_a_box_only_while_there_is_one():
    bench = Bench()
    for shown, flags in ((Status.IDLE, 0), (Status.ERROR, 2)):
        bench.shown = shown, None
        status = bench.ask(REQUEST, 275)[1]
        assert (status.tracking_status, status.tracking_mode) == (flags, 0) and math.isnan(status.rec_top_x)
    bench.shown = Status.COASTING, Box(-50, 150, 100, 100)
    status = bench.ask(REQUEST, 275)[1]
    assert (status.tracking_status, status.rec_top_x, status.rec_bottom_y) == (8, 0, 1)


def test_a_point_becomes_the_smallest_detection_under_it_or_a_square():
    large, small = Selection(Box(0, 0, 300, 200), 5, "large"), Selection(Box(90, 90, 20, 20), 5, "small")
    picture = Picture((400, 200), [large, small, Selection(Box(NAN, 0, 1, 1))])
    assert select_point(0.25, 0.5, 0.1, picture) == small and select_point(0.5, 0.5, 0.1, picture) == large
    assert select_point(0.875, 0.5, 0.0625, picture) == Selection(Box(325, 75, 50, 50))
    assert select_point(0.875, 0.5, 0, picture).box == Box(340, 90, 20, 20)
    assert select_point(1, 0, 0.125, picture).box == Box(350, 0, 50, 50)


@pytest.mark.parametrize(
    "values",
    [
        *[(RECTANGLE, bad, 0.1, 0.5, 0.5) for bad in (NAN, math.inf, -0.01, 0.5, 0.6, 0.4999)],
        *[(RECTANGLE, 0.1, 0.1, 0.5, bad) for bad in (NAN, 1.01, 0.1, 240)],
        *[(POINT, 0.5, 0.5, bad) for bad in (NAN, -0.1, 1.1)],
        (POINT, NAN, 0.5, 0.1),
        (POINT, 0.5, 2, 0.1),
        (POINT, 0.5, 0.5, 0.1, 101),
        (STOP, 3),
        *[(SET_INTERVAL, 275, bad) for bad in (NAN, -2, -0.5, math.inf)],
        *[(asking, bad, 1e5) for asking in (SET_INTERVAL, REQUEST) for bad in (NAN, 275.5, 276, 144, 260)],
        (GET_INTERVAL, NAN),
    ],
    ids=str,
)
def test_bad_values_are_denied_and_change_nothing(values):
    bench = Bench()
    bench.shown = before = Status.ACTIVE, Box(1, 2, 3, 4)
    assert bench.result(*values) == DENIED and bench.shown == before and not bench.sent_within(1, 275)


@pytest.mark.parametrize("error, result", [(NotReadyError("x" * 41), LATER), (PrdimpError("ü" * 999), FAILED)])
def test_a_refusal_comes_with_its_reason(error, result):
    bench = Bench()
    bench.error = error
    ack, *parts = bench.ask(POINT, 0.5, 0.5, 0.1)
    assert ack.result == result and [part.chunk_seq for part in parts] == list(range(len(parts)))
    assert "".join(part.text for part in parts) == f"Tracker: {error}".replace("ü", "?")[:149]
    assert len(parts[-1].text) < 50 and len({part.id for part in parts} - {0}) == 1


def test_it_answers_only_what_is_meant_for_it():
    bench = Bench()
    assert [bench.result(STOP, to=to) for to in ((1, 100), (0, 100), (1, 0), (0, 0))] == [ACCEPTED] * 4
    assert [bench.result(STOP, to=to) for to in ((2, 100), (2, 0), (1, 1), (0, 101))] == [None] * 4
    assert bench.result(ARM, 1) == bench.result(522, 1) == UNSUPPORTED
    for values in ((ARM, 1), (REQUEST, 148), (SET_INTERVAL, 33, 1e5), (GET_INTERVAL, 33), (STOP, 101)):
        assert bench.result(*values, to=(1, 0)) is None, "that would be taken for the autopilot's answer"


def test_a_mavlink_1_command_is_acknowledged_in_mavlink_1():
    bench = Bench()
    (ack,) = bench.ask(POINT, 0.5, 0.5, 0.1, version=v1)
    assert len(bench.starts) == 1 and ack.get_msgbuf()[:2] == b"\xfe\x03"
    assert v1.MAVLink(None).decode(ack.get_msgbuf()).result == ACCEPTED


def test_a_retransmission_does_not_start_the_target_again():
    bench, point = Bench(), (POINT, 0.5, 0.5, 0.1)

    def starts(seconds=0.5, **options):
        bench.now += seconds
        before = len(bench.starts)
        assert bench.result(*point, **options) == ACCEPTED
        return len(bench.starts) > before

    assert starts() and not starts() and not starts(as_int=True)
    assert starts(seconds=4) and starts(sender=(254, 190)) and starts()
    assert bench.result(STOP) == ACCEPTED and starts()
    bench.shown = Status.ERROR, None
    assert starts()


@pytest.mark.parametrize("off", [-1, 0])
def test_the_status_comes_at_the_asked_rate_until_it_is_turned_off(off):
    bench = Bench()
    assert not bench.sent_within(3, 275) and bench.ask(GET_INTERVAL, 275)[1].interval_us == -1
    for asked, granted in ((500_000, 500_000), (50_000, 50_000), (10, 10_000)):
        assert bench.result(SET_INTERVAL, 275, asked) == ACCEPTED
        assert len(bench.sent_within(2, 275)) == 2e6 / granted
        assert bench.ask(REQUEST, 244, 275)[1].interval_us == granted
    bench.now += 60
    assert len(bench.camera.due()) == 2 and not bench.camera.due()
    assert bench.result(SET_INTERVAL, 275, off) == ACCEPTED and not bench.sent_within(3, 275)
    assert bench.ask(GET_INTERVAL, 33)[1].interval_us == 0


@given(
    st.sampled_from([POINT, RECTANGLE, STOP, GET_INTERVAL, SET_INTERVAL, REQUEST, 521]) | st.integers(0, 65535),
    st.lists(st.floats(width=32) | st.floats(0, 1, width=32) | st.sampled_from([244, 275, 276]), max_size=7),
)
def test_any_command_gets_one_acknowledgement(number, values):
    bench = Bench(has_geo=True)
    acks = [each for each in bench.ask(number, *values) if each.get_msgId() == 77]
    assert [ack.command for ack in acks] == [number] and bench.camera.due()
    assert bool(bench.starts) == (number in (POINT, RECTANGLE) and acks[0].result == ACCEPTED)


NOISE = st.binary(max_size=40) | st.sampled_from([b"\xfe\xff\0\1\1\0", b"\xfd\xff", b"\xfd" * 300, command(ARM)[:-1]])


@given(st.lists(st.tuples(NOISE, st.sampled_from([v1, v2])), max_size=6), st.integers(1, 80))
def test_every_frame_is_found_among_noise_however_it_is_cut(parts, piece):
    data = b"".join(noise + command(1000 + index, version=version) for index, (noise, version) in enumerate(parts))
    reader = FrameReader()
    found = [each for start in range(0, len(data), piece) for each in reader.read(data[start : start + piece], 0)]
    found += reader.read(b"", 1)
    assert [each.command for each in found if each.command != ARM] == [1000 + index for index in range(len(parts))]


def test_a_signed_command_is_read_but_not_one_inside_a_file_transfer():
    signer = v2.MAVLink(None, 255, 190)
    signer.signing.secret_key, signer.signing.sign_outgoing = bytes(32), True
    signed = v2.MAVLink_command_long_message(1, 100, STOP, *[0] * 8).pack(signer)
    transfer = v2.MAVLink_file_transfer_protocol_message(0, 1, 1, list(command(STOP).ljust(251, b"x")))
    found = FrameReader().read(signed + transfer.pack(v2.MAVLink(None, 255, 190)), 0)
    assert [each.get_type() for each in found] == ["COMMAND_LONG", "FILE_TRANSFER_PROTOCOL"]


@pytest.mark.parametrize(
    "text, meant",
    [
        ("udpout://127.0.0.1:14550", "udpout://127.0.0.1:14550"),
        (" udpin:localhost:14550\n", "udpin://localhost:14550"),
        ("tcp://[::1]:5760", "tcpout://[::1]:5760"),
        ("serial:///dev/ttyNone0", "serial:///dev/ttyNone0:57600"),
        (
            "serial:///dev/serial/by-path/none-0:1.0-port0:921600",
            "serial:///dev/serial/by-path/none-0:1.0-port0:921600",
        ),
    ],
)
def test_urls_are_read(text, meant):
    assert str(parse_url(text)) == meant


def test_a_url_names_no_file_or_program(tmp_path):
    (program := tmp_path / "program.elf").touch(0o755)
    (tmp_path / "ttyUSB0").symlink_to(program)
    files = [program, tmp_path / "ttyUSB0", tmp_path / "missing", f"/dev/..{program}", "/dev/null", "loop://"]
    others = ["udp://127.0.0.1:1", "udpout://127.0.0.1", "udpin://:1", "udpout://a:0", "udpout://a:65536", "tcp:a..b:1"]
    for text in (str(program), *(f"serial://{file}:57600" for file in files), "serial:///dev/ttyNone0:0", *others):
        with pytest.raises(SettingError, match=r"^url"):
            parse_url(text)


@contextmanager
def serving(url):
    """Gives the list of its faults."""
    faults = []

    @contextmanager
    def caught(_):
        try:
            yield
        except Exception as error:
            faults.append(error)

    with closing(Server(parse_url(url), TrackingCamera(CameraSettings(), Bench()), caught)):
        yield faults
    assert all(isinstance(fault, PrdimpError) for fault in faults)


def hear(descriptor, kind):
    parser, deadline = v2.MAVLink(None), time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        assert select.select([descriptor], [], [], PATIENCE)[0]
        if heard := [each for each in parser.parse_buffer(os.read(descriptor, 4096)) or [] if each.get_msgId() == kind]:
            return heard[0]
    raise AssertionError(f"no message {kind}")


def assert_is_served(descriptor):
    os.write(descriptor, np.random.default_rng(0).bytes(1000) + b"\xfe\xff\0\1\1\0")
    os.write(descriptor, command(ARM))
    assert hear(descriptor, 77).result == UNSUPPORTED


def loopback(kind=socket.SOCK_DGRAM):
    made = socket.socket(type=kind)
    made.bind(("127.0.0.1", 0))
    made.settimeout(PATIENCE)
    return made


def test_udpout_outlives_its_ground_station():
    with loopback() as station, serving(f"udpout://127.0.0.1:{station.getsockname()[1]}") as faults:
        own, camera = station.getsockname(), station.recvfrom(99)[1]
        station.connect(camera)
        station.send(b"")
        station.send(command(SET_INTERVAL, 275, 10_000))
        hear(station.fileno(), 275)
        station.close()
        time.sleep(0.05)  # for some messages to be refused
        with socket.socket(type=socket.SOCK_DGRAM) as again:
            again.bind(own)
            again.connect(camera)
            assert_is_served(again.fileno())
    assert camera[0] == "127.0.0.1" and not faults


def test_udpin_serves_several_stations_and_names_a_port_that_is_taken():
    with loopback() as first, loopback() as second, loopback() as reserved:
        address = reserved.getsockname()
        url = f"udpin://127.0.0.1:{address[1]}"
        with pytest.raises(PrdimpError, match=f"cannot listen on {url}: .*in use"), serving(url):
            pass
        reserved.close()
        with serving(url):
            for station in (first, second):
                station.connect(address)
                assert_is_served(station.fileno())
            second.send(command(REQUEST, 259))
            assert hear(first.fileno(), 259) and hear(second.fileno(), 259)


def test_tcp_connects_again():
    with loopback(socket.SOCK_STREAM) as router:
        router.listen()
        with serving(f"tcpout://127.0.0.1:{router.getsockname()[1]}") as faults:
            with router.accept()[0] as connection:
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                hear(connection.fileno(), 0)
            with router.accept()[0] as connection:
                assert_is_served(connection.fileno())
    assert "tried again" in str(faults[0])


def test_a_serial_port_is_served():
    station, port = os.openpty()
    try:
        with serving(f"serial://{os.ttyname(port)}:115200"):
            hear(station, 0)
            assert_is_served(station)
    finally:
        for descriptor in (station, port):
            with suppress(OSError):
                os.close(descriptor)


def test_the_missing_extra_is_named():
    script = "import sys; sys.modules['pymavlink'] = None; import prdimp_ros.mavlink.server"
    failure = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "PrdimpError: MAVLink needs this project's `mavlink` extra" in failure


ORIGIN = np.array([120.0, -40.0, 15.0])
SPREAD = np.diag([9.0, 1.0, 16.0, 0.01, 0.04, 0.09])


@given(st.floats(-89.9, 89.9), st.floats(-180, 180), st.floats(0, 360), st.floats(0, 1000))
def test_a_place_agrees_with_the_geodesic_to_it(latitude, longitude, azimuth, metres):
    offset = metres * np.array([math.sin(math.radians(azimuth)), math.cos(math.radians(azimuth)), 0]) - (0, 0, 15)
    target = geo_target(Anchor(latitude, longitude, 15.0, None, ORIGIN), ORIGIN + offset, np.zeros(3), SPREAD, -30.0)
    end = Geodesic.WGS84.Direct(latitude, longitude, azimuth, metres)
    assert Geodesic.WGS84.Inverse(end["lat2"], end["lon2"], target.latitude, target.longitude)["s12"] < 0.01
    assert abs(target.longitude) <= 180
    assert target.altitude == pytest.approx(30 + metres**2 / (2 * 6.37e6), abs=0.01)  # the Earth falls away


def placed(velocity=(-3.0, 0.0, 0.5), geoid_height=47.0, fix_spread=(16.0, 16.0, 9.0), latitude=47.0):
    anchor = Anchor(latitude, 8.0, 500.0, np.diag(fix_spread) if fix_spread else None, ORIGIN)
    return geo_target(anchor, ORIGIN, np.array(velocity), SPREAD, geoid_height)


def test_what_is_unknown_of_a_place_is_nan_and_what_is_no_place_is_refused():
    assert math.isnan(placed(velocity=(0.1, 0.1, 3)).heading)
    assert math.isnan(placed(fix_spread=None).horizontal_accuracy)
    assert math.isnan(placed(geoid_height=None).vertical_accuracy)
    for bad in ({"latitude": NAN}, {"latitude": 91}, {"velocity": (NAN, 0, 0)}, {"velocity": (1e300, 0, 0)}):
        with pytest.raises(DataError):
            placed(**bad)


def test_the_geographic_status_is_north_east_down_and_above_the_sea():
    bench = Bench(has_geo=True)
    assert bench.ask(REQUEST, 276)[1].tracking_status == 0
    bench.shown = Status.ACTIVE, Box(1, 2, 3, 4)
    unplaced = bench.ask(REQUEST, 276)[1]
    assert (unplaced.tracking_status, unplaced.lat) == (2, 2**31 - 1) and math.isnan(unplaced.alt)
    bench.place = placed()
    assert bench.ask(REQUEST, 276)[1].tracking_status == 8
    bench.is_safe = True
    status = bench.ask(REQUEST, 276)[1]
    assert (status.tracking_status, status.lat, status.lon) == (1, 470_000_000, 80_000_000)
    assert (status.alt, status.h_acc, status.v_acc, status.vel_acc) == pytest.approx((453, 5, 5, 0.3))
    assert (status.vel_n, status.vel_e, status.vel_d, status.hdg) == pytest.approx((0, -3, -0.5, 1.5 * math.pi))
    bench.shown = Status.ERROR, None
    assert bench.ask(REQUEST, 276)[1].tracking_status == 8


def test_follow_target_is_sent_only_if_asked_for_and_only_while_it_is_safe():
    asked, unasked = Bench(has_geo=True, follow_target=True, follow_system_id=9), Bench(has_geo=True)
    for bench in (asked, unasked):
        bench.shown, bench.place = (Status.ACTIVE, Box(1, 2, 3, 4)), placed()
        assert not bench.sent_within(1, 144)
        bench.is_safe = True
    assert unasked.result(SET_INTERVAL, 144, 1e5) == DENIED and not unasked.sent_within(1, 144)
    first, *rest = asked.sent_within(0.95, 144)
    assert len(rest) == 9 and (first.get_srcSystem(), first.est_capabilities, first.lat) == (9, 3, 470_000_000)
    assert (first.alt, *first.vel) == pytest.approx((453, 0, -3, -0.5)) and first.timestamp == pytest.approx(753, abs=1)
    assert asked.result(STOP) == ACCEPTED and not asked.sent_within(1, 144)
