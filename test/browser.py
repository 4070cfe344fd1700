"""Headless Chromium on the operator's page, used as a person does."""

import shutil
import time
from contextlib import contextmanager

import pytest

PHONE, DESKTOP = (390, 844), (1280, 800)


@contextmanager
def chromium():
    webdriver = pytest.importorskip("selenium.webdriver")
    if not (program := shutil.which("chromedriver")):
        pytest.skip("needs Chromium and its driver: apt install chromium chromium-driver")
    options = webdriver.ChromeOptions()
    for flag in ("headless=new", "no-sandbox", "disable-dev-shm-usage", "disable-gpu", "no-proxy-server"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")  # offline
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(program)) as driver:
        yield Browser(driver)


class Browser:
    def __init__(self, driver):
        self.driver, self.run, self._is_touch = driver, driver.execute_script, False

    def open(self, url, size=DESKTOP):
        self._is_touch = size == PHONE
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1 + self._is_touch}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics | {"mobile": self._is_touch})
        self.driver.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": self._is_touch})
        self.driver.get("about:blank")
        self.driver.get_log("browser")
        self.driver.get(url)

    def until(self, script):
        from selenium.webdriver.support.wait import WebDriverWait

        return WebDriverWait(self.driver, 60, 0.03).until(lambda _: self.run(f"return {script}"), script)

    def text(self, selector):
        return self.run("return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)", selector)

    def click(self, selector):
        """Again if it did not count, as when a warning has moved the cards at that moment."""
        for _ in range(5):
            self.until(f"!document.querySelector({selector!r}).disabled")
            button = self.driver.find_element("css selector", selector)
            self.run(
                """window.hasClicked = false;
                arguments[0].addEventListener('click', () => window.hasClicked = true, { once: true });
                arguments[0].scrollIntoView({ block: 'center' })""",  # from under the header
                button,
            )
            button.click()
            if self.run("return window.hasClicked"):
                return
        raise AssertionError(f"{selector} takes no click")

    def type(self, selector, text):
        """In place of what the field held, and without Enter."""
        field = self.driver.find_element("css selector", selector)
        field.click()
        self.run("arguments[0].select()", field)
        field.send_keys(text)

    def drag(self, box, size, meanwhile=lambda: None):
        """`box` is in the pixels of an image of `size`. A finger rests first, unless a button has announced the box."""
        first, last = self._corners(box, size)
        self._point("touchStart", "mousePressed", first)
        self.until("picker.drags.drag?.isDrawing ?? true")
        self._point("touchMove", "mouseMoved", last)
        meanwhile()
        self._point("touchEnd", "mouseReleased", last)

    def tap(self, point, size):
        place, _ = self._corners((*point, 0, 0), size)
        self._point("touchStart", "mousePressed", place)
        self._point("touchEnd", "mouseReleased", place)

    def swipe(self, box, size):
        """In a tenth of a second by the events' own times, however slow the machine is."""
        (first, last), began, steps = self._corners(box, size), time.time(), 5
        self._point("touchStart", "mousePressed", first, timestamp=began)
        for step in range(1, steps + 1):
            place = {axis: first[axis] + (last[axis] - first[axis]) * step / steps for axis in "xy"}
            self._point("touchMove", "mouseMoved", place, timestamp=began + 0.1 * step / steps)
        self._point("touchEnd", "mouseReleased", last, timestamp=began + 0.3)  # late, or the page would glide on

    def picker_ready(self):
        self.until("picker.isOpen && !picker.dialog.classList.contains('picker-deaf')")

    def in_picker(self, *fingers):
        """Each finger goes from one place in the image to another, as the window shows them at the start."""
        self.picker_ready()
        script = """const { left, top } = picker.zoom.canvas.getBoundingClientRect();
                    return arguments[0].map(picker.zoom.spot, picker.zoom)
                      .map(([x, y]) => ({ x: x + left, y: y + top }))"""
        first, last = (self.run(script, places) for places in zip(*fingers, strict=True))
        for touch, mouse, (place, *others) in (
            ("touchStart", "mousePressed", first),
            ("touchMove", "mouseMoved", last),
            ("touchEnd", "mouseReleased", last),
        ):
            self._point(touch, mouse, place, others)

    def fits_and_has_no_errors(self):
        assert self.driver.get_log("browser") == []
        return self.run("return document.documentElement.scrollWidth <= document.documentElement.clientWidth")

    def _corners(self, box, size):
        self.run("scrollTo(0, 0)")
        frame = self.run("return document.getElementById('picture').getBoundingClientRect().toJSON()")
        return [
            {"x": frame["x"] + x * frame["width"] / size[0], "y": frame["y"] + y * frame["height"] / size[1]}
            for x, y in (box[:2], (box[0] + box[2], box[1] + box[3]))
        ]

    def _point(self, touch, mouse, place, others=(), **more):
        if self._is_touch:
            event = {"type": touch, "touchPoints": [each | {"id": n} for n, each in enumerate((place, *others))]}
            event["touchPoints"] *= touch != "touchEnd"
            self.driver.execute_cdp_cmd("Input.dispatchTouchEvent", event | more)
        else:
            event = {"type": mouse, "button": "left", "clickCount": 1, **place}
            self.driver.execute_cdp_cmd("Input.dispatchMouseEvent", event | more)
