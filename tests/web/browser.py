"""`simrun watch` in a process of its own, and its page in Chromium."""

import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
LAPTOP = {"width": 1366, "height": 768}


@contextmanager
def watching(*words):
    command = [sys.executable, "-m", "simrun", "watch", *map(str, words), "--no-browser"]
    # A shell's background job ignores Ctrl-C, and would pass that on. A handler is not passed on.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, before)
    with process:
        try:
            process.address = process.stdout.readline().strip()
            assert process.address.startswith("http://"), process.stderr.read()
            yield process
        finally:
            process.terminate() if sys.platform == "win32" else process.send_signal(signal.SIGINT)
            try:
                process.errors = process.communicate(timeout=30)[1]
            finally:
                process.kill()


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)


class Page:
    """What a user does and sees. A plot is named by its scope, or by `/` and what was clicked."""

    def __init__(self, browser, address, size=LAPTOP):
        self.tab, self.requests, self.complaints = browser.new_page(viewport=size), [], []
        self.tab.on("request", lambda request: self.requests.append(request.url))
        self.tab.on("websocket", lambda socket: self.requests.append(socket.url))
        self.tab.on("pageerror", lambda error: self.complaints.append(error.stack))
        self.tab.on("console", lambda entry: entry.type in ("error", "warning") and self.complaints.append(entry.text))
        self.tab.goto(address)

    def until(self, condition, *args):
        """Playwright's own wait would need `eval`, which the page forbids."""
        script = f"""async (args) => {{
            for (const end = Date.now() + 60000; Date.now() < end; await new Promise(requestAnimationFrame)) {{
                try {{ if ({condition}) return true }} catch {{}}
            }}
        }}"""
        assert self.tab.evaluate(script, args), (condition, args, self.tab.inner_text("body"), self.complaints)

    def until_text(self, selector, text):
        self.until("document.querySelector(args[0]).textContent.includes(args[1])", selector, text)

    def until_drawn(self, plot):
        self.until("plotViews.get(args[0]).inOrder[0].view && !tracesQuestion.isOpen", plot)
        self.until("Bokeh.documents.every((shown) => shown.is_idle) && byId('drawing').firstChild")

    def until_last_value(self, plot, value):
        self.until("plotViews.get(args[0]).element.scrollIntoView({block: 'nearest'}) || true", plot)
        last = "plotViews.get(args[0]).inOrder[0].sources.lines.data.ys.at(-1).at(-1)"
        self.until(f"Math.abs({last} - args[1]) < 1e-9", plot, value)

    def until_frames_are_aligned(self):
        frames = "await Promise.all(allPanels().map(async ({view}) => (await view).frame.bbox))"
        self.until("Bokeh.documents.every((shown) => shown.is_idle)")
        self.until(f"new Set(({frames}).map(({{left, right}}) => `${{left}} ${{right}}`)).size === 1")

    def lines(self, plot, kind="lines", panel=0):
        """The times and the values of each."""
        script = """([plot, kind, panel]) => {
            const {xs, ys} = plotViews.get(plot).inOrder[panel].sources[kind].data;
            return xs.map((x, line) => [[...x], [...ys[line]]]);
        }"""
        return self.tab.evaluate(script, [plot, kind, panel])

    def windows(self):
        return self.tab.evaluate("allPanels().map(({plot}) => [plot.x_range.start, plot.x_range.end])")

    def point_at(self, time):
        """Moves the mouse to that time in the first panel, and gives its place."""
        script = """async (time) => {
            const view = await allPanels()[0].view, box = view.el.getBoundingClientRect();
            return [box.left + view.frame.x_scale.compute(time), box.top + view.frame.bbox.vcenter];
        }"""
        self.tab.mouse.move(*(place := self.tab.evaluate(script, time)))
        return place

    def drag(self, start, end, rise=0):
        (x, y), _ = self.point_at(end), self.point_at(start)
        self.tab.mouse.down()
        self.tab.mouse.move(x, y - rise, steps=5)
        self.tab.mouse.up()

    def click_wire(self, signal):
        script = """(signal) => {
            const wires = [...document.querySelectorAll("g")].filter((group) => group.dataset.signal === signal);
            const path = wires.map((group) => group.querySelector(".twin")).find(Boolean);
            path.scrollIntoView({block: "center", inline: "center"});
            const {x, y} = path.getPointAtLength(8).matrixTransform(path.getScreenCTM());
            return [x, y];
        }"""
        self.tab.mouse.click(*self.tab.evaluate(script, signal))

    def type_param(self, name, text):
        field = self.tab.get_by_label(name, exact=True)
        field.select_text()
        field.press_sequentially(text)
        field.press("Enter")
