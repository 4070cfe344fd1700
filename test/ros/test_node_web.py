"""The page on the running node, in a real browser."""

import re
import signal
import time
from itertools import count
from pathlib import Path

import pytest
from browser import DESKTOP, PHONE
from ros_scene import HEIGHT, WIDTH, badge_at, face_at, overlaps, picture, stamp, start

from prdimp_ros.ros.conversion import header, image_message
from prdimp_ros.ros.rig.processes import PATIENCE


@pytest.mark.parametrize("screen", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_a_slow_drag_starts_on_the_image_that_was_seen(start_node, browser, screen):
    node = start_node(buffer_mb=2.5)  # eight images
    web = node.rig.launch("web_node", node.tracker.namespace)
    node.connect()
    url = node.rig.until(lambda: re.search(r"Open (\S+)", web.log), "the page's address", web)[1]

    def listeners(name):
        return sum(each.node_name == "web" for each in node.rig.node.get_subscriptions_info_by_topic(node.topic(name)))

    def show(index, script):
        """It is sent again, as the page's subscriptions are new. A flood of one stamp would mix its answers."""

        def is_shown():
            node.step(picture(index), stamp(index))
            return node.rig.within(0.5, lambda: browser.run(f"return {script}"))

        node.until(is_shown, script)

    def move_on():
        held = browser.run("return picture.shot.shot")
        node.rig.spin(0.5)
        for index in range(1, 25):
            node.step(picture(index), stamp(index))
        assert browser.run("return picture.shot.shot") == held

    assert not listeners("image")
    browser.open(url, screen)
    show(0, "picture.shot && news?.message === 'waiting for a box'")
    browser.drag(face_at(0), (WIDTH, HEIGHT), move_on)
    browser.until("picture.shot.marks.length")
    assert browser.run("return element('numbers').value") == "initial_box:=20,30,48,70"
    (detection,) = node.step(picture(25), stamp(25)).detections
    assert overlaps(detection, face_at(25))
    if screen == PHONE:
        browser.click(".confirm")
        browser.until("element('answer').textContent === `track 1 is 'target'`")

    browser.tap(badge_at(25).center, (WIDTH, HEIGHT))
    browser.until("picker.state.source === 'guess' && /sam/.test(picker.state.reason)")
    assert browser.run("return picker.box")[2:] == [30, 30]  # the tracker's, not the page's own
    browser.run("picker.cancel()")

    start(node, badge_at(25), "<b>badge")
    show(26, "Object.keys(news.targets).length === 2 && picture.shot.marks.length === 2")
    browser.run("newest.shot.marks = []; refresh()")  # a picture that came before its answers
    assert browser.text(".id") == ["target", "<b>badge"] and not listeners("~/density")
    browser.click("#density")
    node.until(lambda: listeners("~/density"))
    browser.click("li .stop")
    show(27, "cards.cards.size === 1")
    assert browser.text(".id") == ["<b>badge"] and browser.fits_and_has_no_errors()

    node.send("image", node._image_type(width=4, height=4, encoding="nonsense", data=bytes(48)))
    browser.until("element('message').textContent.includes('nonsense')")
    browser.open("about:blank")
    node.until(lambda: not listeners("image") and not listeners("~/density"))
    assert web.stop() == 0 and "Traceback" not in web.log


def shared_segments(pid):
    return set(re.findall(r"/dev/shm/fast\w+_[0-9a-f]{16}$", Path(f"/proc/{pid}/maps").read_text(), re.MULTILINE))


def test_the_page_says_what_has_stopped_and_outlives_a_pause(start_node, browser):
    node = start_node()
    web = node.rig.launch("web_node", node.tracker.namespace)
    node.connect()
    browser.open(node.rig.until(lambda: re.search(r"Open (\S+)", web.log), "the page's address", web)[1])
    frames = count()

    def film_until(script):
        deadline = time.monotonic() + PATIENCE
        while not browser.run(f"return {script}"):
            assert time.monotonic() < deadline, script
            index = next(frames)
            node.send("image", image_message(picture(index % 2), header(stamp(index))))
            node.rig.spin(0.05)

    is_live = "!element('notice').textContent && /tracking 0/.test(element('targets').textContent)"
    browser.until("/No picture.*no images on .*image/.test(element('notice').textContent)")
    start(node, face_at(0))
    film_until(is_live)
    # What a stalled reader is sent through shared memory is never freed, and can silence the camera for everyone.
    assert len(shared_segments(web.process.pid)) == 1  # its own

    web.process.send_signal(signal.SIGSTOP)
    try:
        film_until("/Stale picture/.test(element('notice').textContent)")
    finally:
        web.process.send_signal(signal.SIGCONT)
    film_until(f"{is_live} && news.targets.target")
    node.tracker.stop(signal.SIGKILL)
    film_until("/no result from the tracker/.test(element('notice').textContent)")
    assert browser.text(".state")[0].startswith("stale") and web.stop() == 0
