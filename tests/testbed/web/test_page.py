"""The page in real Chromium. Every test also fails on a console error or a request elsewhere."""

import contextlib
import re
import threading

import pytest
from playwright.sync_api import expect

import testbed
from testbed.lab import Lab, load_lab
from testbed.web.server import Address
from tests.browser import chromium
from tests.panels import OPERATOR, QUICK, SIXTY_LINKS, VIEWER, is_silent, panel
from tests.waiting import wait_for

pytestmark = pytest.mark.realtime

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as found:
        yield found


@contextlib.contextmanager
def visit(browser, api, token=OPERATOR, expected="^$", **options):
    """`expected` matches the console errors that the test brings about on purpose."""
    options = {"viewport": {"width": 1440, "height": 1100}, **options}
    errors, urls = [], []
    with browser.new_context(**options) as context:
        context.set_default_timeout(60_000)
        context.on("console", lambda line: line.type == "error" and errors.append(line.text))
        context.on("weberror", lambda error: errors.append(str(error.error)))
        context.on("request", lambda request: urls.append(request.url))
        page = context.new_page()
        page.on("websocket", lambda socket: urls.append(socket.url.replace("ws", "http", 1)))
        page.goto(f"{api.url}/#token={token}" if token else api.url)
        yield page
    assert [error for error in errors if not re.search(expected, error)] == []
    assert [url for url in urls if not url.startswith((api.url, f"blob:{api.url}", "data:"))] == []
    assert not any(token in url.partition("#")[0] for url in urls if token)


def power_dbm(page, link):
    text = page.locator("#links tbody tr").nth(link).locator(".number").first.inner_text()
    return float(text.replace("−", "-").replace("–", "nan"))


def press(page, group, label):
    button = page.get_by_role("group", name=group, exact=True).get_by_text(label, exact=True)
    button.click()
    expect(button).to_have_attribute("aria-pressed", "true")


def test_an_operators_session(browser, api):
    with visit(browser, api, None) as page:
        page.get_by_label("Token").fill(OPERATOR)
        page.get_by_role("button", name="Sign in").click()
        expect(page.locator("#state")).to_have_text("Idle")
        expect(page.locator("#mode")).to_have_text("Emulated")
        press(page, "radar", "Off")
        page.get_by_role("button", name="Start").click()
        expect(page.locator("#state")).to_have_text("Running")
        wait_for(lambda: power_dbm(page, 0) > -10, 90)
        emulation = api.emulation

        press(page, "radar", "On")
        wait_for(lambda: power_dbm(page, 0) < -25)
        expect(page.locator("#margins li")).to_have_attribute("data-tone", "good")
        expect(page.locator("#margins b")).to_have_text(re.compile(r"✓ \+\d+\.\d dB"))
        expect(page.locator("#log")).to_contain_text("radar counts as present")

        page.locator('[name="control.power"]').select_option("game")
        page.get_by_text("Settings of game").click()
        rounds = page.locator('[name="control.game.rounds"]')
        rounds.fill("3")
        rounds.press("Enter")
        wait_for(lambda: api.served.panel.run.experiment.lab.control.game.rounds == 3)
        rounds.fill("0")
        rounds.press("Enter")
        expect(page.locator("#algorithms")).to_contain_text("at least 1")
        expect(rounds).to_have_value("3")
        press(page, "mid", "Out")
        expect(page.locator("#links tbody tr").nth(1)).to_contain_text("switched off")

        radio = page.locator('[data-name="near-tx"]')
        radio.drag_to(page.locator('[data-name="sensor-south"]'))
        wait_for(lambda: emulation.positions_m()[3] == pytest.approx([13, 2], abs=0.3))
        radio.press("ArrowLeft")
        wait_for(lambda: emulation.positions_m()[3, 0] < 12.7)

        assert not is_silent(emulation)
        page.get_by_role("button", name="Stop all").click()
        expect(page.locator("#state")).to_have_text("Stopped")
        wait_for(lambda: is_silent(emulation), 0.4)
        page.reload()
        expect(page.locator("#state")).to_have_text("Stopped")
        expect(page.locator("#banner")).to_contain_text("latched")
        expect(page.get_by_role("button", name="Start")).to_be_disabled()
        expect(page.locator('[name="control.power"]')).to_have_value("game")
        expect(page.locator("#log")).to_contain_text("the power stage is now game")
        expect(page.locator("#margins b")).to_have_text("–")
        page.get_by_role("button", name="Re-arm").click()
        expect(page.locator("#state")).to_have_text("Idle")
        page.locator('[name="incumbents.radar.outage"]').press("Escape")
        expect(page.locator("#state")).to_have_text("Stopped")


def test_refusals_are_shown(browser, idle):
    with visit(browser, idle, "wrong", expected="401|422") as page:
        expect(page.locator("#sign-in-problem")).to_contain_text("not valid")
        page.goto(f"{idle.url}/#token={OPERATOR}")
        ceiling = page.locator('[name="links.near.max_power_dbm"]')
        ceiling.fill("10")
        ceiling.press("Enter")
        expect(page.locator("#link-settings")).to_contain_text("band.max_power_dbm")
        expect(ceiling).to_have_value("0")


def test_a_wall_screen_shows_stale_data_as_stale_and_mends_itself(browser, tmp_path, monkeypatch):
    with contextlib.ExitStack() as server:
        api = server.enter_context(panel(tmp_path))
        with visit(browser, api, VIEWER, expected="ERR_CONNECTION|ERR_EMPTY|WebSocket") as page:
            api.start()
            expect(page.locator("body")).to_have_attribute("data-fresh", "live")
            assert "token" not in page.url
            expect(page.get_by_role("button", name="Stop all")).to_be_hidden()
            expect(page.locator('[name="control.power"]')).to_be_disabled()

            go_on = threading.Event()
            monkeypatch.setattr(api.served.panel.feed.spectra, "take", lambda *_: go_on.wait(60))
            expect(page.locator("#banner")).to_contain_text("taken no step")
            expect(page.locator("body")).to_have_attribute("data-fresh", "stale")
            expect(page.locator("#margins")).to_contain_text("margin unknown")
            go_on.set()

            server.close()
            expect(page.locator("#banner")).to_contain_text("Connection lost")
            expect(page.locator("#state")).to_have_text("Unknown")
            with panel(tmp_path, address=Address(port=int(api.url.rpartition(":")[2]))):
                expect(page.locator("#state")).to_have_text("Idle")
                expect(page.locator("#banner")).to_be_hidden()


def test_a_lost_transmitter_and_a_failed_stage_stay_in_view(browser, tmp_path):
    with panel(tmp_path) as api, visit(browser, api) as page:
        api.start()
        api.emulation.air.faults.drop("near-tx")
        expect(page.locator("#banner")).to_contain_text("A transmitter does not answer")
        expect(page.get_by_text("2 sending, 1 unknown")).to_be_visible()
        api.emulation.air.faults.restore("near-tx")
        expect(page.locator("#banner")).to_be_hidden()
    broken = {**QUICK, "control.power": "tests.controller.test_loop:Raises"}
    with panel(tmp_path, overrides=broken) as api, visit(browser, api) as page:
        api.start()
        expect(page.locator("#banner")).to_contain_text("ZeroDivisionError")
        page.set_viewport_size({"width": 390, "height": 900})


def test_hostile_names_stay_text_in_the_page_the_report_and_the_comparison(browser, tmp_path):
    name = "<img src=x onerror=alert(1)>\"'.$"
    tx, rx, radar = (f"{name}{end}" for end in ("</svg>", "</script>", "{{7*7}}"))
    settings = {
        "name": name,
        "duration_s": 0.3,
        "band": {"center_hz": 3.6e9},
        "air": {"fidelity": "power"},
        "control": {"survey_s": 0},
        "radios": {n: {"position_m": [5 * x, x]} for x, n in enumerate((tx, rx, radar))},
        "incumbents": {name: {"radio": radar, "power_dbm": 0, "threshold_dbm": -80}},
        "sensors": {name: {"radio": rx}},
        "links": {name: {"tx": tx, "rx": rx}},
    }
    lab = Lab.from_settings(settings, tmp_path)
    for power in ("esc", "fixed"):
        testbed.run(lab, {"control.power": power}, out=tmp_path / power, report=False)
    with panel(tmp_path, lab, reports=True) as api, visit(browser, api) as page:
        served = api.start()
        press(page, name, "Out")
        for place in ("#lab-name", "#margins", "#links", "#plan", "#log", "#powers"):
            expect(page.locator(place)).to_contain_text(name[:20])
        api.post("end")
        page.get_by_role("tab", name="Live").press("ArrowRight")
        expect(page.locator("#radios")).to_contain_text(rx)

        page.get_by_role("tab", name="Past runs").click()
        for run in ("esc", "fixed"):
            page.get_by_label(f"Compare {run}").check()
        expect(page.locator("#compare")).to_contain_text(f"{name}: outage")
        rate = testbed.open_run(tmp_path / "fixed").summary().sum_rate
        expect(page.locator("#compare tr", has_text="Sum-rate, bit")).to_contain_text(f"{rate:.2f}")
        assert page.locator('img[src="x"]').count() == 0

        row = page.locator("#run-list tr", has=page.get_by_label(f"Compare {served}"))
        with page.expect_download() as download, page.expect_popup() as popup:
            row.get_by_text("Report").click()
            row.get_by_text("CSV").click()
        assert download.value.path().read_text().startswith("time_s,link,admitted,power_dbm")
        report = popup.value.frame_locator("#report")
        expect(report.locator("h1")).to_contain_text(name)
        assert report.locator('img[src^="data:"]').count() > 0
        assert report.locator('img[src="x"]').count() == 0
        assert {"summary.json", "report.html"} <= {f.name for f in (tmp_path / served).iterdir()}


def test_sixty_links_fit_a_tablet(browser, tmp_path):
    (tmp_path / "lab.toml").write_text(SIXTY_LINKS)
    tablet = {"viewport": {"width": 820, "height": 1180}, "has_touch": True}
    lab = load_lab(tmp_path / "lab.toml", QUICK)
    with panel(tmp_path / "runs", lab) as api, visit(browser, api, **tablet) as page:
        api.start()
        expect(page.locator("body")).to_have_attribute("data-fresh", "live")
        page.locator("#links").get_by_role("button", name="l42", exact=True).tap()
        expect(page.get_by_label("The link to set")).to_have_value("41")
        expect(page.locator("#links-count")).to_contain_text("of 60 admitted")
        expect(page.get_by_role("button", name="Stop all")).to_be_in_viewport()
        expect(page.locator("#margins")).to_be_in_viewport()
        assert page.evaluate("() => document.documentElement.scrollWidth") <= 820
        assert page.locator("#powers .key li").count() == 3  # not a line for each link
        page.get_by_role("button", name="Stop all").tap()
        expect(page.locator("#state")).to_have_text("Stopped")
