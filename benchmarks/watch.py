"""From a slider or a save to the new plot, against the command: python -m benchmarks.watch

It needs Chromium. A time ends when the browser has painted the new curve, and includes the calls that drive it.
"""

import contextlib
import statistics
import tempfile
import time

import simrun
from benchmarks.common import SIMRUN, figure, process
from tests.web.browser import Page, chromium, watching

ROUNDS = 9
# The counter's curve starts at the guess, and it is the last of its panel.
SHOWS_GUESS = "Math.abs(plotViews.get('soc').inOrder[0].sources.lines.data.ys.at(-1)[0] - 100 * args[0]) < 0.01"
TWO_FRAMES = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = (path := simrun.new("quickstart")).read_text()
        with chromium() as browser, watching(path) as server:
            page = Page(browser, server.address)
            page.until_drawn("soc")
            slider = page.tab.get_by_label("guess, slider")

            def painted(guess):
                page.until(SHOWS_GUESS, guess)
                page.tab.evaluate(TWO_FRAMES)

            def slide(guess):
                slider.fill(str(guess))
                painted(guess)

            def save(guess):
                path.write_text(text.replace("guess: 0.6", f"guess: {guess}"))
                painted(guess)

            works = {"a slider": slide, "a save": save, "command": lambda guess: process(*SIMRUN, "quickstart")}
            times = {name: [] for name in works}
            guesses = (n / 100 for n in range(61, 99))  # each is new, so that no compiled kernel is reused
            for _ in range(ROUNDS):
                for name, work in works.items():
                    time.sleep(0.3)  # the drawing follows the plots
                    started = time.perf_counter()
                    work(next(guesses))
                    times[name].append(time.perf_counter() - started)
    medians = {name: statistics.median(taken) for name, taken in times.items()}
    figure("simrun quickstart", command := medians.pop("command"), "s")
    for name, taken in medians.items():
        figure(f"from {name} to the plot", taken, "s")
        figure("against the command", taken / command, "x")


if __name__ == "__main__":
    main()
