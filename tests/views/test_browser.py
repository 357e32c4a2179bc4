"""The report in headless Chromium, driven over its DevTools pipe."""

import json
import os
import shutil
import subprocess
import sys
import threading
from itertools import combinations

import numpy as np
import pytest
from matplotlib.transforms import Bbox

import skelchain as sc
from skelchain.views.web.report import page

NAMES = "chromium", "chromium-browser", "google-chrome"
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--remote-debugging-pipe",
]


class Tab:
    def __init__(self, process):
        self.process, self.events, self.session, self.unread = process, [], {}, b""
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        self.call("Page.enable")
        self.call("Network.enable")

    def receive(self):
        while b"\0" not in self.unread:
            more = self.process.stdout.read(2**16)
            assert more, "the browser has stopped"
            self.unread += more
        message, self.unread = self.unread.split(b"\0", 1)
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        message = {"id": 1, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        while "id" not in (reply := self.receive()):
            pass
        return reply["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def open(self, path, width=1200, *, policy=True, scripts=True):
        self.call("Page.setBypassCSP", enabled=not policy)
        self.call("Emulation.setScriptExecutionDisabled", value=not scripts)
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self.receive()

    def value(self, script):
        reply = self.call("Runtime.evaluate", expression=script, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def click(self, selector):
        box = self.value(
            f"{{const e = document.querySelector('{selector}');"
            "e.scrollIntoView({block: 'center'}); e.getBoundingClientRect().toJSON()}"
        )
        for kind in "mousePressed", "mouseReleased":
            place = {"x": box["x"] + 5, "y": box["y"] + 5, "button": "left", "clickCount": 1}
            self.call("Input.dispatchMouseEvent", type=kind, **place)

    def press_enter(self, selector):
        self.value(f"document.querySelector('{selector}').focus()")
        self.call("Input.dispatchKeyEvent", type="keyDown", text="\r", windowsVirtualKeyCode=13)
        self.call("Input.dispatchKeyEvent", type="keyUp", windowsVirtualKeyCode=13)

    def column(self, section, index):
        """The visible cells of a column of the first table in a section."""
        return self.value(
            f"[...document.querySelector('{section} tbody').rows]"
            f".filter(row => row.checkVisibility()).map(row => row.cells[{index}].textContent)"
        )


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    browser = next(filter(None, map(shutil.which, NAMES)), None)
    if browser is None or os.name != "posix":
        assert not os.environ.get("SKELCHAIN_REQUIRE_BROWSER"), "Chromium is not on PATH"
        pytest.skip("Chromium is not on PATH")
    flags = [*FLAGS, f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    # Chromium reads commands from descriptor 3 and answers on 4.
    line = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >&2', "sh", browser, *flags]
    with subprocess.Popen(line, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        try:
            yield Tab(process)
        finally:
            watchdog.cancel()
            process.terminate()


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    markup = ["<script>", "top.ran=1", "</script>", "<img/src=x.png>", "<svg/onload=ran=1>"]
    symbols = [*markup, "</text></svg>", "w" * 300]
    kernel = sc.fit([symbols * 3, symbols[::-1] * 3], 2)
    path = tmp_path_factory.mktemp("page") / "report.html"
    path.write_text(page(kernel, "n" * 200, "".join(markup)), "utf-8")
    return path


def written(kernel, folder):
    """A report as an install without Matplotlib writes it."""
    path = folder / "report.html"
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        path.write_text(page(kernel, "name", "source"), "utf-8")
    return path


@pytest.fixture(scope="module")
def song(tmp_path_factory):
    return written(sc.fit("abcabbcaAbc" * 600 + "aab" * 4, 3), tmp_path_factory.mktemp("song"))


WORDS = "#forbidden-words"


@pytest.mark.parametrize("index", [1, 3, 4])
def test_numbers_sort_as_numbers_by_mouse_and_by_keyboard(tab, song, index):
    def size(text):
        return float(text.replace(",", "").lstrip("<"))

    tab.open(song)
    ranked = tab.column(WORDS, index)
    rising = sorted(ranked, key=size)
    assert sorted(ranked) != rising
    button = f"{WORDS} th:nth-child({index + 1}) button"
    tab.click(button)
    assert tab.column(WORDS, index) == rising
    tab.press_enter(button)
    assert tab.column(WORDS, index) == rising[::-1]
    assert tab.value("document.querySelector('[aria-sort]').ariaSort") == "descending"
    tab.press_enter(button)
    assert tab.column(WORDS, index) == ranked


def test_a_filter_finds_symbols_in_their_own_case(tab, song):
    tab.open(song)
    words = tab.column(WORDS, 0)
    tab.click(f"{WORDS} input")
    tab.call("Input.insertText", text="Ab")
    found = [word for word in words if "Ab" in word]
    assert found and tab.column(WORDS, 0) == found
    assert f"{len(found)} of the {len(words)} rows" in tab.value("document.body.innerText")


def test_without_scripts_every_row_shows_and_no_control(tab, song):
    tab.open(song)
    words = tab.column(WORDS, 0)
    tab.open(song, scripts=False)
    assert tab.column(WORDS, 0) == words
    assert tab.value("document.querySelectorAll('button, input').length") == 0


def test_the_policy_allows_no_other_script(tab, song, tmp_path):
    path = tmp_path / "edited.html"
    path.write_text(song.read_text("utf-8") + "<script>ran = 1</script>", "utf-8")
    tab.open(path)
    assert tab.value("typeof ran") == "undefined"
    tab.open(path, policy=False)
    assert tab.value("typeof ran") == "number"


def test_a_link_unfolds_its_section(tab, song):
    tab.open(song)
    visible = "document.querySelector('#skeleton').checkVisibility()"
    assert not tab.value(visible)
    tab.click('nav a[href="#skeleton"]')
    assert tab.value(visible)


@pytest.mark.parametrize("size", [2, 8, 22, 300])
def test_the_chain_is_legible_at_any_size(tab, tmp_path, size):
    walk = np.random.default_rng(size).choice([-1, 0, 1, 2], 4 * size + 400).cumsum() % size
    path = written(sc.fit([walk.tolist()], 1), tmp_path)
    for width in 390, 1200:
        tab.open(path, width)
        nodes = tab.value("""[...document.querySelectorAll('.node rect')]
            .filter(node => node.checkVisibility()).map(node => node.getBoundingClientRect())
            .map(box => [box.left, box.top, box.right, box.bottom])""")
        boxes = [Bbox.from_extents(*node) for node in nodes]
        assert len(boxes) == (size if size < 300 else 14)
        assert min(box.height for box in boxes) > 19
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
        assert tab.value("document.documentElement.scrollWidth") <= width


def test_nothing_else_runs_and_nothing_is_fetched(tab, report):
    tab.open(report, policy=False)  # the page must be harmless even without it
    assert tab.value("[typeof ran, document.scripts.length]") == ["undefined", 1]
    assert "<svg/onload=ran=1>" in tab.value("document.body.innerText")
    urls = [event["request"]["url"] for event in tab.seen("Network.requestWillBeSent")]
    assert [url for url in urls if not url.startswith("data:")] == [report.as_uri()]


def test_the_tree_folds(tab, report):
    tab.open(report)
    tab.click("section:last-child summary")
    branch = "#contexts .tree details"
    visible = f"document.querySelector('{branch} li').checkVisibility()"
    before = tab.value(visible)
    tab.click(f"{branch} > summary")
    assert tab.value(visible) is not before
    tab.click(f"{branch} > summary")
    assert tab.value(visible) is before


@pytest.mark.parametrize("width", [360, 390, 1200])
def test_nothing_overflows(tab, report, width):
    tab.open(report, width)
    tab.value("document.querySelectorAll('details').forEach(d => d.open = true)")
    assert tab.value("document.documentElement.scrollWidth") <= width
    inside = tab.value("""[...document.querySelectorAll('svg text')].map(text => {
        const a = text.getBoundingClientRect(), b = text.closest('svg').getBoundingClientRect();
        return a.left >= b.left && a.right <= b.right && a.top >= b.top && a.bottom <= b.bottom;
    })""")
    assert inside and all(inside)
