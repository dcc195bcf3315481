"""The report in a real browser."""

import shutil

import pytest

from kf_estimation.offline.replay.replay import replay
from kf_estimation.offline.sim_bag import write_run
from kf_estimation.sim import faults
from kf_estimation.sim.robot import ANCHORS, Scenario

HOSTILE = [
    "</script><script>window_hacked=1</script>",
    "<img src=x onerror=hacked=1>",
    '<a href="x">link</a>',
    "<!--<script> &amp; %{x} $y$",
]
NO_NETWORK = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "<b>bold"
    scenario = Scenario(
        duration_s=40,
        imu=None,
        anchors=dict(zip([*HOSTILE, "a4", "a5"], ANCHORS.values(), strict=True)),
        faults=(
            faults.BlockedAnchor(HOSTILE[0], start_s=15, duration_s=5),
            faults.NotANumber("range0"),
        ),
    )
    run = write_run(scenario, folder)
    run.params.write_text(run.params.read_text() + "    frequency: 200.0\n")
    replay(run.bag, [run.params], folder / "out", truth=str(run.truth), smooth=True)
    return folder / "out" / "report.html"


@pytest.fixture(scope="module")
def browser():
    sync_api = pytest.importorskip("playwright.sync_api")
    names = ["chromium", "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip(f"no browser on PATH: install one of {', '.join(names)}")
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=NO_NETWORK, timeout=90e3)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def page(browser, report):
    """The report with every plot drawn. It must never complain, nor ask for another file."""
    page = browser.new_page()
    page.set_default_timeout(90e3)
    page.trouble = []
    page.on("console", lambda line: line.type == "error" and page.trouble.append(line.text))
    page.on("pageerror", lambda error: page.trouble.append(str(error)))
    page.on("request", lambda ask: ask.url == report.as_uri() or page.trouble.append(ask.url))
    page.goto(report.as_uri())
    for plot in page.locator("div.plot").all():
        plot.scroll_into_view_if_needed()
        plot.locator(".scatterlayer .trace").first.wait_for(state="attached")
    return page


def test_every_plot_is_drawn_with_no_error_and_no_request(page):
    marks = page.locator("div.plot").evaluate_all(
        "plots => plots.map(plot => plot.querySelectorAll('.scatterlayer path[d]').length)"
    )
    assert len(marks) >= 8
    assert min(marks) >= 1
    assert page.locator("h2").first.inner_text() == "Verdict: trust it"
    assert page.locator("#verdict").bounding_box()["y"] < 300
    assert "frequency: 200.0" in page.locator("#parameters").inner_text()
    titles = page.locator(".xtitle, .ytitle").all_text_contents()
    assert {"velocity (m/s)", "heading (deg)", "status (level)", "speed (m/s)"} <= set(titles)
    assert (len(titles), all(title.endswith(")") for title in titles)) == (2 * len(marks), True)
    legend = page.locator(".plot.map .legendtext").all_text_contents()
    assert {"estimate", "truth", "smoothed", "anchors", "95% ellipses", "raw odometry"} <= set(
        legend
    )
    assert page.trouble == []


def test_hostile_names_stay_text(page):
    assert page.evaluate("[window.hacked, window.window_hacked]") == [None, None]
    assert page.locator("img, b, a[href], svg a").count() == 0
    assert "<b>bold" in page.locator("h1").inner_text()
    assert HOSTILE[0] in page.locator("#findings").inner_text()
    assert set(HOSTILE) <= set(page.locator("td").all_text_contents())
    assert set(HOSTILE[1:]) <= set(page.locator(".legendtext").all_text_contents())
    assert set(HOSTILE[1:]) <= set(page.locator(".plot.map .textpoint").all_text_contents())


def test_zooming_shows_more_detail_and_moves_the_other_plots_too(page):
    first, second = page.locator("div.plot").all()[3:5]
    first.scroll_into_view_if_needed()
    spacing = "plot => (x => (x.at(-1) - x[0]) / x.length)(plot.data.at(-1).x)"
    coarse = first.evaluate(spacing)
    box = first.bounding_box()
    x, y = box["x"] + 300, box["y"] + 100
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 100, y, steps=3)
    page.mouse.up()
    width = "plot => plot.layout.xaxis.range[1] - plot.layout.xaxis.range[0]"
    page.wait_for_function(f"plot => ({width})(plot) < 10", arg=second.element_handle())
    assert first.evaluate(spacing) == pytest.approx(1 / 200, rel=0.01)
    assert coarse > 1.5 / 200

    first.locator('[data-title="Autoscale"]').dispatch_event("click")
    page.wait_for_function(f"plot => ({width})(plot) > 39", arg=second.element_handle())
    assert page.trouble == []
