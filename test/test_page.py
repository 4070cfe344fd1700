"""`prdimp track --web` and the report, in a real browser."""

import base64
import csv
import queue
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager

import cv2
import numpy as np
import pytest
from browser import DESKTOP, PHONE
from labelled import prdimp, write_sequence
from stage import HEIGHT, SIDE, WIDTH, picture

from prdimp_ros import Box, State
from prdimp_ros.geometry import iou
from prdimp_ros.io.video.pyav import has_pyav
from prdimp_ros.io.video.writer import video_writer
from prdimp_ros.segmentation.offers import Offers
from prdimp_ros.targets.detections import Detections, Found
from prdimp_ros.web.shots import Identity, Mark, Recording, Shot, Status

pytest.importorskip("aiohttp")
SIZE = WIDTH, HEIGHT
AMBER = "rgb(255, 200, 0)"


def boxes_at(frame):
    return Box(40 + 2 * frame, 60, SIDE, SIDE), Box(400 - frame, 230, SIDE, SIDE)


@contextmanager
def tracking(tmp_path, *options):
    with video_writer(tmp_path / "clip.avi", 20) as add:
        for frame in range(100):
            add(picture(*boxes_at(frame)))
    command = [sys.executable, "-m", "prdimp_ros", "track", tmp_path / "clip.avi", "--web", "--threads", "1"]
    with subprocess.Popen([*command, "--output", tmp_path / "out.csv", *options], stdout=subprocess.PIPE) as process:
        try:
            yield (
                process,
                re.fullmatch(rb"Open (http://127.0.0.1:\d+/\?token=\S+)\n", process.stdout.readline())[1].decode(),
            )
        finally:
            process.kill()


def rows(path):
    with path.open() as file:
        return {int(row["frame"]): [float(row[key]) for key in "xywh"] for row in csv.DictReader(file)}


@pytest.mark.parametrize("screen", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_go_to_a_frame_drag_two_boxes_stop_one_and_get_the_outputs(browser, tmp_path, screen):
    with tracking(tmp_path, "--video", tmp_path / "overlay.webm") as (process, url):
        browser.open(url, screen)
        browser.until("picture.shot?.frame === 0 && !element('recording').hidden")
        assert browser.run("return element('picture').clientWidth") != WIDTH
        browser.type("#frame", "30")
        browser.until("picture.shot.frame === 30")
        browser.type("#frame", "12")
        browser.drag(boxes_at(12)[0], SIZE)
        browser.until("picture.shot.frame > 14 && news.recording.is_playing")
        browser.click("#play")
        assert browser.run("return element('numbers').value") == "--box 64,60,40,40 --start 12"
        says(browser, "targets", "tracking 0.")
        assert browser.text(".id") == ["target"]
        browser.until("!news.recording.is_playing")
        browser.click("#density")
        second = browser.run("return picture.shot.frame")
        browser.drag(boxes_at(second)[1], SIZE)
        browser.until("cards.cards.size === 2")
        assert browser.fits_and_has_no_errors()
        browser.click("li .stop")
        browser.until("cards.cards.size === 1")
        assert browser.text(".id") == ["target2"]
        browser.click("#play")
        assert process.wait(90) == 0
        browser.until("element('message').textContent.startsWith('Finished')")
    first, other = rows(tmp_path / "out.csv"), rows(tmp_path / "out.2.csv")
    assert first[12] == list(boxes_at(12)[0]) and list(first) == list(range(12, max(first) + 1)) and max(first) < 99
    assert list(other) == list(range(second, 100)) and iou(other[99], boxes_at(99)[1]) > 0.6
    assert (tmp_path / "overlay.webm").exists()


def test_a_restart_is_on_the_frame_that_was_seen_and_ctrl_c_keeps_the_rows(browser, tmp_path):
    with tracking(tmp_path, "--box", "40,60,40,40") as (process, url):
        browser.open(url)
        browser.until("picture.shot?.frame > 2")
        browser.click("li .restart")
        seen = []
        browser.drag(Box(350, 230, 60, 40), SIZE, lambda: seen.append(browser.run("return picture.shot.frame")))
        browser.until(f"picture.shot.frame > {seen[0] + 5}")
        assert browser.text(".id") == ["target"]
        process.send_signal(signal.SIGINT)
        assert process.wait(90) == 130
    written = rows(tmp_path / "out.csv")
    assert list(written) == list(range(len(written))) and written[seen[0] - 1][1] < 100 < written[seen[0]][1]


class Idle:
    def status(self):
        return Status("<script>window.hit = 1</script>", True, {"<i>": "<b>"})


def test_text_stays_text_and_the_page_comes_back_by_itself(browser):
    from prdimp_ros.web.server import Page

    name = "<img src=x onerror='window.hit = 1'>"
    with closing(Page(Idle())) as page:
        page.show(Shot(None, picture, [Mark(name, State.LOST, 0.0, Box(9, 9, 9, 9), (1, 0, 1), ())]))
        browser.open(page.url, PHONE)
        browser.until("cards.cards.size && news")
        assert browser.text(".id, #message, dt, dd") == [Idle().status().message, name, "<i>", "<b>"]
        assert browser.fits_and_has_no_errors() and not browser.run("return window.hit")
        page._loop.call_soon_threadsafe(lambda: [line.abort() for line in page._viewers.values()])
        browser.until("document.body.className === 'offline'")
        page.show(Shot(None, picture))
        browser.until("!document.body.className && !cards.cards.size")


class Desk:
    """An operator that notes what it is asked, and shows what a test tells it to."""

    def __init__(self, **status):
        self.fields, self.asked, self.may_answer = status, [], threading.Event()
        self.may_answer.set()

    def status(self):
        return Status(**self.fields)

    def hold(self, shot, viewer):
        pass

    def play(self, is_playing):
        pass

    def seek(self, frame):
        self.asked.append(frame)

    def start(self, target_id, box, trail):
        self.asked.append((target_id, box, trail[0].source))
        self.may_answer.wait(60)
        return f"{target_id} starts"

    def start_on(self, target_id, detection_id, trail):
        return self.start(target_id, detection_id, trail)

    def judge(self, target_id, track_id, is_target):
        self.asked.append((target_id, track_id, is_target))
        return f"track {track_id} is judged"

    def stop(self, target_id):
        self.asked.append(target_id)
        self.fields["targets"] = {name: s for name, s in self.fields["targets"].items() if name != target_id}
        return f"{target_id} stopped"


@contextmanager
def serving(browser, screen=DESKTOP, kind=Desk, **status):
    from prdimp_ros.web.server import Page

    with closing(Page(desk := kind(**status))) as page:
        browser.open(page.url, screen)
        browser.until("news")
        yield desk, page


def show(browser, page, source=None, names=(), **fields):
    marks = [Mark(name, State.TRACKING, 0.98, Box(9, 9, 40, 40), (1, 0, 1), ()) for name in names]
    page.show(shot := Shot(source, picture, marks, **fields))
    browser.until(f"newest?.shot.shot === {shot.number}")


def says(browser, name, words):
    browser.until(f"element('{name}').checkVisibility() && element('{name}').textContent.includes({words!r})")


def test_what_is_old_is_marked_with_its_age_and_an_answer_clears(browser):
    with serving(browser, message="no images on /image", is_fault=True) as (desk, page):
        says(browser, "notice", "No picture has come yet: no images on /image")
        assert browser.run("return getComputedStyle(document.querySelector('header')).backgroundColor") == AMBER
        desk.fields = {"targets": {"a": "tracking", "b": "tracking"}}
        show(browser, page, "frame", names="b", arrival=time.monotonic() - 300)
        show(browser, page, "frame", names="ab")  # the same picture, after a start
        says(browser, "notice", "Stale picture, 5 min old")
        browser.until("cards.cards.size === 2")
        assert browser.text(".state") == ["stale, 5 min old"] * 2
        browser.click("li .stop")  # no picture comes to take its mark away
        says(browser, "answer", "a stopped")
        browser.until("cards.cards.size === 1 && picture.marks.map(mark => mark.state).join() === 'stale'")

        future = time.monotonic() + 1000  # these stay new on a slow machine
        show(browser, page, names="b", arrival=future)
        assert browser.text("#notice, .state") == ["", "tracking 0.98"]
        show(browser, page, names="b", arrival=time.monotonic() - 300)
        show(browser, page, arrival=future)  # the camera goes on without the tracker
        says(browser, "notice", "no result from the tracker for 5 min")
        assert browser.text(".state") == ["stale, 5 min old"]
        browser.until("!element('answer').textContent")


def test_a_paused_recording_is_stale_only_when_the_program_is_not_heard(browser):
    with serving(browser, recording=Recording(0, 9, False, False), targets={"a": "tracking"}) as (_, page):
        show(browser, page, names="a", frame=0, arrival=time.monotonic() - 300)
        browser.until("!element('notice').textContent && element('targets').textContent.includes('tracking 0.98')")
        page._loop.call_soon_threadsafe((goes_on := threading.Event()).wait, 60)
        says(browser, "notice", "Stale picture")
        assert re.fullmatch(r"stale, \d+ s old", browser.text(".state")[0])
        goes_on.set()
        browser.until("!element('notice').textContent")


def test_a_drag_starts_its_own_target_or_says_why_not(browser):
    with serving(browser) as (desk, page):
        show(browser, page, "first", pixel_aspect=2.0)
        assert browser.run("return picture.canvas.clientWidth / picture.canvas.clientHeight") == pytest.approx(3, 0.01)
        desk.may_answer.clear()
        browser.drag(boxes_at(0)[0], SIZE)
        browser.drag(boxes_at(0)[1], SIZE)
        desk.may_answer.set()
        says(browser, "answer", "target2 starts")
        assert desk.asked == [("target", boxes_at(0)[0], "first"), ("target2", boxes_at(0)[1], "first")]
        for box, reason in {
            (470, 318, 60, 60): "Too little of the box is on the picture",
            (50, 50, 1, 30): "too small",
            (-3, 50, 2, 60): "began off the picture",
        }.items():
            browser.drag(box, SIZE)
            says(browser, "answer", reason)
            assert browser.run("return element('numbers').value") == "400,230,40,40"

        def break_the_connection():
            page._loop.call_soon_threadsafe(lambda: [line.abort() for line in page._viewers.values()])
            for _ in range(20):
                page.show(Shot(None, picture))
            show(browser, page)

        browser.drag(boxes_at(0)[0], SIZE, break_the_connection)
        says(browser, "answer", "starts")
        assert [asked[1:] for asked in desk.asked[2:]] == [(boxes_at(0)[0], "first")]


def test_a_tap_starts_on_a_detection_and_an_answer_is_about_the_track_that_was_seen(browser):
    boxes = {"large": (200, 100, 200, 200), "small": (250, 150, 8, 8), "taken": (10, 10, 40, 40)}
    found = Detections(0, [Found(Box(*box), 0.9, "person", name) for name, box in boxes.items()])

    def show_track(track):
        identities = {"a": Identity(0.625, track, 2)}
        show(browser, page, "frame", "a", arrival=time.monotonic() + 1000, identities=identities, detections=found)

    with serving(browser, PHONE, targets={"a": "tracking"}) as (desk, page):
        show_track(7)
        browser.tap((254, 154), SIZE)
        says(browser, "answer", "target starts")
        browser.tap((30, 30), SIZE)
        says(browser, "answer", "That is a already")
        assert browser.text(".identity, .restarts") == ["Is this it? Identity 0.63", "Detector restarts: 2"]
        browser.run(  # the box moves on to another track while the button is down
            """addEventListener('pointerdown', () => {
                 newest.shot.marks[0].identity.track_id = 8;
                 refresh();
                 cards.cards.get('a').changed = Infinity;
               }, { once: true })"""
        )
        browser.click(".reject")
        says(browser, "answer", "track 7 is judged")
        browser.click(".confirm")
        says(browser, "answer", "has just changed its track")
        show_track(0)
        assert browser.run("return document.querySelector('.confirm').disabled") and browser.fits_and_has_no_errors()
        assert desk.asked == [("target", "small", "frame"), ("a", 7, False)]


class OfferingDesk(Desk):
    def __init__(self, **status):
        super().__init__(**status)
        self.nears, self.offers = [], queue.Queue()

    def suggest(self, shot, near, on_loading):
        self.nears.append((shot.source, tuple(map(round, near))))
        on_loading()
        return self.offers.get(timeout=60)


def test_on_a_phone_an_offer_is_chosen_adjusted_and_started_on_the_frame_that_was_tapped(browser):
    def box():
        return browser.run("return picker.box")

    with serving(browser, PHONE, OfferingDesk) as (desk, page):
        show(browser, page, "tapped", pixel_aspect=1.5)
        browser.tap((204, 110), SIZE)
        browser.until("picker.dialog.textContent.includes('Loading SAM')")
        show(browser, page, "later")
        desk.offers.put(Offers([Box(199.6, 100, 8, 9), Box(200, 100, 10, 24)]))
        browser.until("picker.box")
        assert box() == [200, 100, 8, 9] and browser.text(".picker-warning")[0].startswith("Still picture")
        browser.picker_ready()
        browser.click(".picker [name='2']")
        browser.in_picker([(205, 127), (207, 133)])  # the handle lies below the edge
        browser.in_picker([(205, 110), (198, 110)])
        assert box() == [193, 100, 10, 30]
        scale = browser.run("return picker.zoom.scale")
        browser.in_picker([(198, 110), (198, 100)], [(198, 130), (198, 140)])
        assert browser.run("return picker.zoom.scale") == pytest.approx(2 * scale, 0.02) and box() == [193, 100, 10, 30]
        browser.click(".picker [name=undo]")
        assert box() == [200, 100, 10, 30]

        browser.in_picker([(185, 120), (185, 120)])  # offers that come after a box was drawn leave it alone
        browser.click(".picker [name=draw]")
        browser.in_picker([(190, 130), (180, 104)])
        desk.offers.put(Offers([Box(1, 1, 9, 9)]))
        browser.until("picker.state.offers.length === 1")
        browser.click(".picker [name=accept]")
        says(browser, "answer", "target starts")
        assert desk.asked == [("target", (180, 104, 10, 26), "tapped")]
        assert desk.nears == [("tapped", (204, 110)), ("tapped", (185, 120))] and browser.fits_and_has_no_errors()


def test_the_picker_says_why_it_only_guesses_takes_keys_and_outlasts_a_broken_connection(browser):
    with serving(browser, DESKTOP, OfferingDesk) as (desk, page):
        show(browser, page, "frame")
        desk.offers.put(Offers([Box(0, 0, 40, 40)], "guess", "<b>no SAM"))
        browser.tap((20, 20), SIZE)
        browser.until(
            "picker.dialog.textContent.includes('Only a guess: drag the handles until the box is tight. <b>no')"
        )
        browser.picker_ready()
        browser.driver.switch_to.active_element.send_keys("\ue00c")  # Escape
        browser.until("!picker.isBusy")
        browser.tap((240, 160), SIZE)
        browser.until("picker.dialog.textContent.includes('Loading SAM')")
        page._loop.call_soon_threadsafe(lambda: [line.abort() for line in page._viewers.values()])
        browser.until("picker.state.reason === 'The connection broke.' && connection.isOpen")
        desk.offers.put(Offers([Box(1, 1, 9, 9)]))
        x, y, w, h = browser.run("return picker.box")
        browser.driver.switch_to.active_element.send_keys("\ue014\ue008\ue015\ue000\ue007")  # right, Shift+down, Enter
        says(browser, "answer", "target starts")
        assert desk.asked == [("target", (x + 1, y, w, h + 1), "frame")] and Box(x, y, w, h).center == pytest.approx(
            (240, 160), abs=1
        )


def test_labels_keep_off_every_target(browser):
    boxes = [Box(0, 0, 12, 30), Box(200, 100, 12, 30), Box(204, 72, 12, 26), Box(470, 290, 10, 30)]
    marks = [Mark(f"target{n}", State.TRACKING, 0.9, box, (1, 0, 1), ()) for n, box in enumerate(boxes)]
    with serving(browser, PHONE) as (_, page):
        page.show(Shot(None, picture, marks, arrival=time.monotonic() + 1000))
        labels = np.array(browser.until("picture.labels?.length && picture.labels"))
        assert not iou(labels[:, None], boxes).any() and (labels[:, :2] + labels[:, 2:] <= np.add(SIZE, 0.01)).all()


def test_a_box_waits_for_the_frame_that_was_typed(browser):
    with serving(browser, recording=Recording(0, 50, True, False), spelling="{box} at {frame}") as (desk, page):
        show(browser, page, 0, frame=0)
        browser.type("#frame", "12")
        browser.drag(boxes_at(0)[0], SIZE)
        for frame in 1, 12:
            show(browser, page, frame, frame=frame)
        says(browser, "answer", "target starts")
        assert desk.asked == [1, 12, ("target", boxes_at(0)[0], 12)]
        browser.type("#frame", "499")
        browser.drag(boxes_at(0)[1], SIZE)
        show(browser, page, 49, frame=49)
        says(browser, "answer", "no frame 499")
        assert browser.run("return element('numbers').value") == "40,60,40,40 at 12"


def test_on_a_phone_a_swipe_scrolls_and_a_second_press_stops_no_other_target(browser):
    with serving(browser, PHONE, targets=dict.fromkeys("abcd", "tracking")) as (desk, page):
        show(browser, page)
        browser.swipe((300, 280, -40, -200), SIZE)
        browser.until("scrollY > 0")
        says(browser, "answer", "touch and hold")
        browser.click("#new")
        browser.swipe((300, 280, -40, -200), SIZE)
        says(browser, "answer", "target starts")
        assert desk.asked == [("target", (260, 80, 40, 200), None)] and browser.run("return scrollY") == 0

        browser.run(  # the second press comes at the worst moment, as the next card takes the first one's place
            """element('targets').addEventListener('click', ({ clientX, clientY }) => new MutationObserver(() => {
                 (window.pressed = document.elementFromPoint(clientX, clientY)).click();
               }).observe(element('targets'), { childList: true }), { once: true })"""
        )
        browser.click("li .stop")
        browser.until("window.pressed?.className === 'stop'")
        browser.click("li:last-child .stop")
        says(browser, "answer", "d stopped")
        assert desk.asked[1:] == ["a", "d"] and browser.fits_and_has_no_errors()


@pytest.mark.parametrize(
    "suffix", ["webm", pytest.param("mp4", marks=pytest.mark.skipif(not has_pyav(), reason="PyAV"))]
)
def test_an_overlay_video_plays_in_a_browser(browser, tmp_path, suffix):
    with video_writer(tmp_path / f"a: b.{suffix}", 10) as add:
        for _ in range(5):
            add(np.full((99, 131, 3), (0, 0, 255), np.uint8))
    source = f"data:video/{suffix};base64,{base64.b64encode((tmp_path / f'a: b.{suffix}').read_bytes()).decode()}"
    browser.open("about:blank")
    browser.run("window.video = Object.assign(document.createElement('video'), { src: arguments[0] })", source)
    browser.until("video.readyState > 1 || video.error")
    assert browser.run("return [video.videoWidth, video.videoHeight, video.duration]") == [132, 100, 0.5]
    assert cv2.VideoCapture(str(tmp_path / f"a: b.{suffix}")).read()[1][50, 50, 2] > 240


def test_the_report_can_be_read_on_a_phone(browser, tmp_path):
    for name in "ab":
        write_sequence(tmp_path / "data" / name, 6)
    assert prdimp("eval", tmp_path / "data", "--model", "lite", "--peer", "mil", "--output", tmp_path / "out") == 0
    browser.open((tmp_path / "out/report.html").as_uri(), PHONE)
    assert browser.fits_and_has_no_errors()
    scales = "return [...document.querySelectorAll('svg')].map(svg => svg.clientWidth / svg.viewBox.baseVal.width)"
    assert min(filter(None, browser.run(scales))) > 0.8  # no chart is shrunk until its words are too small
