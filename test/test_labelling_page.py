"""The labelling page, in a real browser and over its socket."""

import asyncio
import json
import signal
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest
from browser import PHONE
from stage import HEIGHT, WIDTH, box_at, ground, picture

from prdimp_ros.geometry import iou
from prdimp_ros.io.labels.exports import read_tracks
from prdimp_ros.io.video.writer import video_writer
from prdimp_ros.labelling import constants
from prdimp_ros.labelling.exports import Outputs
from prdimp_ros.labelling.footage import Footage
from prdimp_ros.labelling.opinions import OPINION
from prdimp_ros.labelling.page.desk import Desk
from prdimp_ros.labelling.session import Session

aiohttp = pytest.importorskip("aiohttp")
server = pytest.importorskip("prdimp_ros.labelling.page.server")
SIZE, COUNT, HIDDEN = (WIDTH, HEIGHT), 12, range(8, 12)


@pytest.fixture(scope="module")
def footage(tmp_path_factory):
    with video_writer(path := tmp_path_factory.mktemp("footage") / "a.mp4", 30) as add:
        for frame in range(COUNT):
            add(ground() if frame in HIDDEN else picture(box_at(frame)))
    return Footage(path)


@pytest.fixture
def session(footage, tmp_path):
    with closing(Session(footage, Outputs.of(footage.media, tmp_path), False)) as made:
        yield made


@pytest.fixture
def url(session, tracker, monkeypatch):
    monkeypatch.setattr(constants, "RETRY_SECONDS", 0.05)
    desk, stop = Desk(session, tracker, "badge"), threading.Event()
    worker = threading.Thread(target=desk.work, args=(stop,))
    with closing(server.LabellingPage(desk, "127.0.0.1", 0)) as page:
        worker.start()
        yield page.url
        stop.set()
        worker.join()


def until_shown(browser, letters):
    """On the timeline, and in the files: not reached, model-labelled, absent, in dispute, or a person's."""
    names = "{ unreached: '.', agreed: 'm', absent: '-', disputed: '?', given: 'p' }"
    shown = f"timeline.stretches.map(each => ({names})[each.kind].repeat(each.last + 1 - each.first)).join('')"
    browser.until(f"news?.is_settled && {shown} === '{letters}'")


def press(browser, keys, held=None):
    from selenium.webdriver import ActionChains

    chain = ActionChains(browser.driver)
    (chain.key_down(held).send_keys(keys).key_up(held) if held else chain.send_keys(keys)).perform()


def test_a_video_is_labelled_with_a_mouse_and_keys(browser, url, session):
    from selenium.webdriver import Keys

    browser.open(url)
    browser.until("news && playhead.shown")
    press(browser, Keys.RIGHT * 3)
    browser.until("playhead.shown.frame === 3")
    browser.drag(box_at(3), SIZE)
    until_shown(browser, "mmmpmmmm????")
    press(browser, "n")
    browser.until("playhead.shown.frame === 8 && element('verdict').textContent.startsWith('In dispute: the tracker')")
    press(browser, "wa")
    until_shown(browser, "mmmpmmmm----")
    press(browser, Keys.HOME + " ")
    browser.until("playhead.shown.frame === 11 && !playhead.isPlaying")
    press(browser, "z", Keys.CONTROL)
    until_shown(browser, "mmmpmmmm????")
    browser.until("playhead.shown.frame === 8")
    press(browser, "s" + Keys.RIGHT + "a" + Keys.LEFT * 3)
    browser.until("playhead.shown.frame === 6")
    press(browser, "e" + Keys.RIGHT + Keys.ENTER)
    until_shown(browser, "mmmpmmpm--??")
    browser.type("#name", "<i>a & b\n")
    browser.until("news.is_settled && element('list').textContent === '#1 <i>a & b · 2 in dispute'")
    assert browser.fits_and_has_no_errors()
    for path in session.outputs.exports:
        (track,) = read_tracks(path, session.footage.clip)
        assert track.label == "<i>a & b" and track.boxes[3] == pytest.approx(box_at(3), abs=1)
        assert iou(track.boxes[:8], [box_at(frame) for frame in range(8)]).min() > 0.7
        assert (np.flatnonzero(track.absent).tolist(), np.flatnonzero(track.unlabelled).tolist()) == ([8, 9], [10, 11])


def test_a_phone_settles_a_dispute_adds_a_target_and_is_told_of_a_fault(browser, session, request):
    session.set_box(None, 0, box_at(0))
    rows = np.array([(box_at(frame), True, 1, 1, True, box_at(frame), 1) for frame in range(1, COUNT)], OPINION)
    rows["box"][5] = 300, 200, 40, 40
    session.add_row(*session.unfinished(), rows)
    browser.open(request.getfixturevalue("url"), PHONE)
    until_shown(browser, "pmmmmm?mmmmm")
    browser.click("#next-dispute")
    browser.until("playhead.shown.frame === 6")
    assert browser.text("#verdict, #choices button") == [
        "In dispute: the tracker and SAM differ.",
        "1 Tracker",
        "2 SAM",
    ]
    browser.click("#choices button:last-child")
    until_shown(browser, "pmmmmmpm????")
    assert session.targets[1].boxes[6].box == box_at(6)

    session.outputs.cvat.write_text("mine")
    browser.click("#add")
    browser.tap((400, 250), SIZE)
    browser.picker_ready()
    browser.click(".picker [name=accept]")
    browser.until("chosen === 2 && element('message').matches('.fault')")
    assert "a.xml has changed since it was written, and is not overwritten" in browser.text("#message")[0]
    assert session.targets[2].boxes[6].box.center == pytest.approx((400, 250), abs=3)
    session.outputs.cvat.unlink()
    browser.click("#remove")
    until_shown(browser, "pmmmmmpm????")
    assert browser.text("#message") == ["Saved in a.xml and a.json."] and browser.fits_and_has_no_errors()


def test_the_command_guards_its_page_outlasts_bad_requests_and_ends_on_ctrl_c(footage, tmp_path):
    async def conversation(url):
        async def answer(request):
            await line.send_str(request if isinstance(request, str) else json.dumps(request))
            return await anext(fields["answer"] async for each in line if "answer" in (fields := each.json()))

        async with aiohttp.ClientSession() as client:
            for address in url, url.replace("/?", "/socket?"):
                assert (await client.get(address[:-1])).status == 403
                for header in {"Host": "other.invalid"}, {"Origin": "http://other.invalid"}:
                    assert (await client.get(address, headers=header)).status == 403
            line = await client.ws_connect(address)
            for request in "{", "[]", {"do": "box"}, {"do": "choose", "target": []}, {"do": "x", "target": 1}:
                assert await answer(request) == "That request was not understood."
            assert "there is no frame -1" in await answer({"do": "show", "frame": -1})
            assert "not finite" in await answer({"do": "box", "target": None, "frame": 0, "box": [np.nan] * 4})
            await line.send_json({"do": "box", "target": None, "frame": 0, "box": box_at(0)})
            assert "there is no target 2" in await answer({"do": "remove", "target": 2})

    words = ["label", footage.media, "--output", tmp_path / "b", "--threads=1", "--set=second_opinion=none"]
    with subprocess.Popen([sys.executable, "-m", "prdimp_ros", *words], stdout=subprocess.PIPE, text=True) as process:
        try:
            asyncio.run(asyncio.wait_for(conversation(process.stdout.readline().split()[1]), 60))
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0 and f"--truth {tmp_path / 'b.xml'}" in process.stdout.read()
        finally:
            process.kill()
    assert read_tracks(tmp_path / "b.xml", footage.clip)[0].boxes[0] == pytest.approx(box_at(0))
