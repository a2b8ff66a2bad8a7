"""The served panel: real time, the cost of viewers, Stop all's delay, and 60 links in a browser."""

import contextlib
import multiprocessing
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from testbed import open_run
from tests.benchmarks.table import Row
from tests.browser import chromium
from tests.panels import (
    OPERATOR,
    SIXTY_LINKS,
    VIEWER,
    Client,
    command,
    frames,
    is_silent,
    panel,
    stick,
    stuck_lab,
)

VIEWERS = 20
TURNS, TURN_STEPS = 5, 25
STOPS = 4
_NEXT_PAINT = """(select) => new Promise((done) => {
  const began = performance.now();
  select.selectedIndex = (select.selectedIndex + 7) % 60;
  select.dispatchEvent(new Event("change"));
  const name = `links.${select.selectedOptions[0].text}.weight`;
  const look = () => requestAnimationFrame(() =>
    document.getElementsByName(name).length ? done(performance.now() - began) : look());
  look();
})"""


def view(url, orders):
    """In a process of its own: holds as many viewers as it is told to, each with a spectrum."""
    client = Client(url)
    while (count := orders.recv()) is not None:
        with contextlib.ExitStack() as stack:
            sockets = [stack.enter_context(client.socket(VIEWER, max_queue=None)) for _ in count]
            for number, socket in enumerate(sockets):
                socket.send(f'{{"watch": {number % 3}}}')
                next(frames(socket))
            orders.send(None)
            orders.poll(None)


def viewers(api, folder):
    """Turns with and without viewers alternate, so that a drifting load falls on both."""
    ours, theirs = multiprocessing.Pipe()
    crowd = multiprocessing.get_context("spawn").Process(target=view, args=(api.url, theirs))
    crowd.start()
    api.change({"incumbents.radar.on_s": None})
    run, steps = api.start(), {0: [], VIEWERS: []}
    for count in [0, VIEWERS] * TURNS:
        ours.send(range(count))
        ours.recv()
        first = api.get("status")["run"]["steps"] + 2
        time.sleep(0.05 * TURN_STEPS)
        steps[count] += range(first, api.get("status")["run"]["steps"])
    ours.send(None)
    crowd.join()
    api.steps(30)  # until the record holds them all
    work_ms = np.array([row["work_ms"] for row in open_run(folder / "runs" / run).table("steps")])
    alone, watched = (float(np.median(work_ms[taken])) for taken in steps.values())
    return Row(
        f"A step of the served demo, with {VIEWERS} viewers",
        f"{watched:.1f} ms",
        f"{alone:.1f} ms with none",
        f"{watched / alone - 1:+.1%}",
        "under 10%",
        watched < 1.1 * alone,
    )


def real_time(api, browser):
    with browser.new_page(viewport={"width": 1440, "height": 1100}) as page:
        page.goto(f"{api.url}/#token={OPERATOR}")
        page.wait_for_selector('body[data-fresh="live"]')
        page.wait_for_timeout(1000)
        before = api.get("status")["run"]
        page.wait_for_timeout(8000)
        after = api.get("status")["run"]
    steps, overruns = (after[key] - before[key] for key in ("steps", "overruns"))
    periods = round((after["time_s"] - before["time_s"]) / 0.05)
    return Row(
        "The served demo, with Chromium showing it on the same cores",
        f"{steps} steps, {overruns} of them late",
        f"{periods} periods",
        f"{steps / periods:.1%} of real time",
        "99%",
        steps >= 0.99 * periods,
    )


def stop_all(folder):
    """Until the answer is back, by when the emulator must find every transmitter off."""
    delays_ms = []
    with panel(folder / "runs", stuck_lab(folder, {"control.survey_s": 0}), reports=True) as api:
        for _ in range(STOPS):
            for name in ("stick", "stuck"):
                (folder / name).unlink(missing_ok=True)
            api.post("rearm")
            api.start()  # from the second on, the last one's report is being drawn
            emulation = api.emulation
            stick(folder)
            assert not is_silent(emulation)
            began_s = time.perf_counter()
            api.post("stop")
            delays_ms.append(1e3 * (time.perf_counter() - began_s))
            assert is_silent(emulation)
            api.closed()
    return Row(
        "Stop all on the demo, with a stage stuck and a report being drawn",
        f"{statistics.median(delays_ms):.0f} ms (median of {STOPS})",
        "",
        f"{max(delays_ms):.0f} ms at most",
        "200 ms",
        max(delays_ms) < 200,
    )


def sixty_links(folder, browser):
    (folder / "sixty.toml").write_text(SIXTY_LINKS)
    with (
        command(folder, "sixty.toml") as (_, api, _),
        browser.new_page(viewport={"width": 1440, "height": 1100}) as page,
    ):
        page.goto(f"{api.url}/#token={OPERATOR}")
        api.start()
        page.wait_for_selector('body[data-fresh="live"]')
        delays_ms = []
        for turn in range(20):
            page.wait_for_timeout(150 + 11 * turn)
            delays_ms.append(page.locator("#link-choice").evaluate(_NEXT_PAINT))
        run = api.get("status")["run"]
    return Row(
        "60 links in Chromium: from choosing a link to the frame that shows it",
        f"{statistics.median(delays_ms):.0f} ms (median of 20)",
        f"{run['overruns']} of {run['steps']} steps late",
        f"{max(delays_ms):.0f} ms at most",
        "200 ms",
        max(delays_ms) < 200,
    )


def measure():
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        folder = Path(scratch)
        with command(folder, "demo") as (_, api, _):
            rows = [viewers(api, folder), real_time(api, browser)]
        return [*rows, sixty_links(folder, browser), stop_all(folder)]
