"""The page, as a reader uses it, in headless Chromium."""

import os
import re
import shutil

import numpy as np
import polars as pl
import pytest
from selenium import webdriver
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import WebDriverWait

import mtc_fast as mtc
from mtc_fast.cli import main
from tests.helpers.tables import increments

HOSTILE = "</script><img src=x onerror=document.title='run'><!--"


@pytest.fixture(scope="module")
def browser():
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("Chromium or its driver is not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for feature in ("gpu", "quic", "background-networking", "component-update", "sync"):
        options.add_argument(f"--disable-{feature}")
    options.add_argument("--headless")
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as in a container, where its sandbox cannot start
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def visit(browser, path):
    browser.get(path.as_uri())
    WebDriverWait(browser, 20).until(lambda _: find(browser, "body[data-ready]"))
    return browser


def table(*options):
    assert main(["nowcast", "model.mtc", "--quantiles", "0.025", "0.975", "--out", "table.csv", *options]) == 0
    return pl.read_csv("table.csv")


@pytest.fixture
def page(browser, claims, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"01005": "Doña Ana County", "01007": HOSTILE}
    rows = increments(claims.counts).with_columns(pl.col("location").replace(names), people=2000)
    rows.write_csv("in.csv")
    command = "nowcast in.csv --max-delay 3 --exposure people --save model.mtc --out nowcast.csv --html page.html"
    assert main([*command.split(), "--quantiles", "0.025", "0.975"]) == 0
    return visit(browser, tmp_path / "page.html")


def find(page, selector):
    return page.find_elements("css selector", selector)


def numbers(elements):
    return [float(text.replace(",", "")) for each in elements for text in re.findall(r"-?\d[\d,]*\.?\d*", each.text)]


def shown(values):
    """The page rounds to three digits or more."""
    return pytest.approx(list(values), rel=5e-3, abs=1e-9)


def open_series(page, query, title):
    find(page, "#search")[0].send_keys(query)
    find(page, "#list tbody button")[0].click()
    WebDriverWait(page, 20).until(lambda _: find(page, "#series h3")[0].text == title)


def test_a_reader_finds_a_county_and_sees_the_numbers_of_the_csv(page):
    open_series(page, "dona reg", "Doña Ana County · Région")
    rows = pl.read_csv("nowcast.csv").filter(location="Doña Ana County", feature="Région").reverse()
    find(page, "#series summary")[0].click()
    assert [cell.text for cell in find(page, "#series td.label")] == rows["reference_date"].to_list()
    assert numbers(find(page, "#series td:not(.label)")) == shown(rows[:, 3:].to_numpy().ravel())
    assert len(find(page, "#series svg polyline, #series svg polygon")) == 3


def test_it_leads_with_each_features_newest_total_and_the_list_sorts(page):
    newest = table("--by", "feature").filter(reference_date=pl.col("reference_date").max())
    assert numbers(find(page, ".big")) == shown(newest["estimate"].sort(descending=True))
    trend = table("--trend").filter(pl.col("p_rising") >= 0.8)
    assert find(page, "#rising p")[0].text.startswith(f"{len(trend)} of 18 series")
    estimates = table().filter(reference_date=pl.col("reference_date").max())["estimate"]
    assert numbers(find(page, "#list td:nth-child(3)")) == shown(estimates.sort(descending=True)[:12])
    find(page, "[data-sort=estimate]")[0].click()
    assert numbers(find(page, "#list td:nth-child(3)")) == shown(estimates.sort()[:12])


def test_it_follows_the_options_and_draws_forecasts(page, tmp_path):
    options = ["--by", "none", "--window", "2", "--select", "feature=NA", "--per", "1000"]
    ahead = table(*options, "--forecast", "2", "--html", "other.html")
    visit(page, tmp_path / "other.html")
    assert numbers(find(page, ".big")) == shown(table(*options)["estimate"][-1:])
    find(page, "#series summary")[0].click()
    assert numbers(find(page, "#series td:nth-child(3)"))[:2] == shown(ahead["estimate"].reverse())
    assert find(page, "polyline.forecast")
    assert not find(page, "#explorer")[0].is_displayed()


@pytest.mark.filterwarnings("ignore::mtc_fast.DataWarning")
def test_one_series_on_a_phone_with_a_missed_release_and_its_past_nowcasts(browser, tmp_path):
    counts = np.random.default_rng(0).poisson([500, 300, 200], (1, 1, 40, 3))
    for delay in range(2):
        counts[0, 0, 30 - delay, delay + 1] += counts[0, 0, 30 - delay, delay]
    counts[0, 0, 30 - np.arange(3), np.arange(3)] = 0
    mtc.AutoMTC().fit(mtc.Reports.from_array(counts)).page(tmp_path / "page.html")
    phone = {"width": 375, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        visit(browser, tmp_path / "page.html")
        assert browser.execute_script("return document.documentElement.scrollWidth") == 375
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert len(find(browser, "line.missed")) == 1
    assert len(find(browser, "circle.then")) == 16
    assert numbers(find(browser, "#trust"))[1] < 10
    assert "components" not in browser.page_source.lower().split("</script>")[-1]


def test_labels_stay_text_and_nothing_is_fetched(page):
    open_series(page, "onerror région", f"{HOSTILE} · Région")
    assert not find(page, "img")
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0


def title_of(page):
    return find(page, "#series h3")[0].text


def wait_for(page, title):
    WebDriverWait(page, 20).until(lambda _: title_of(page) == title)


def labels(page):
    return [each.text for each in find(page, "#list tbody button")]


STATES = ["CA", "FL", "IN", "NY", "Indiana Dunes", "=1+1", "007", "TX", "WA", "OR"]


@pytest.fixture(scope="module")
def wave(tmp_path_factory):
    """Ten places with two diseases. Seven have jumped in influenza, and each coast is a group."""
    rng = np.random.default_rng(0)
    sizes = np.arange(1, 11)[:, None, None, None] * np.array([20, 1])[:, None, None]
    counts = rng.poisson(sizes * rng.lognormal(0, 0.05, (10, 2, 40, 1)) * [5, 3, 2])
    counts[3:, 0, -1] *= 4
    reports = mtc.Reports.from_array(counts, STATES, ["influenza", "covid"])
    coasts = pl.DataFrame({"location": STATES, "coast": ["west"] + ["east"] * 7 + ["west"] * 2})
    model = mtc.ChainLadder().fit(reports).update(None, groups=coasts)
    path = tmp_path_factory.mktemp("wave") / "wave.html"
    model.page(path, forecast=3, total="US", title="Hospital admissions")
    return model, path


@pytest.fixture
def opened(browser, wave):
    browser.get("about:blank")
    return visit(browser, wave[1])


def test_on_paper_the_whole_chart_its_marks_and_the_numbers_show(opened):
    is_open = "document.querySelector('#series details').open"
    opened.execute_script(f"addEventListener('beforeprint', () => window.wasOpen = {is_open})")
    opened.execute_cdp_cmd("Page.printToPDF", {"paperWidth": 8.27, "paperHeight": 11.69})
    assert opened.execute_script(f"return [window.wasOpen, {is_open}]") == [True, False]
    # Paper is laid out without any script, so the chart that was drawn for the screen must shrink by itself.
    inside = opened.execute_script("""
        document.body.style.width = "300px";
        const [chart, line] = ["#plot svg", "polyline.forecast"].map((each) => document.querySelector(each));
        return line.getBoundingClientRect().right <= chart.getBoundingClientRect().right;
    """)
    assert inside
    opened.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        assert find(opened, ".key")[0].value_of_css_property("print-color-adjust") == "exact"
        assert not find(opened, "#save-series")[0].is_displayed()
    finally:
        opened.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})


@pytest.mark.parametrize("style", ["display: none", "width: 0", "width: 80px"])
def test_a_frame_without_width_loads_and_is_drawn_once_it_has_some(browser, wave, style):
    outer = wave[1].with_name("outer.html")
    outer.write_text(f'<iframe src="wave.html" style="{style}"></iframe>')
    browser.get(outer.as_uri())
    browser.switch_to.frame(0)
    WebDriverWait(browser, 20).until(lambda _: find(browser, "body[data-ready]"))
    assert 1 <= len(find(browser, "line.tick")) <= 3
    browser.switch_to.default_content()
    browser.execute_script("document.querySelector('iframe').style = 'width: 700px; height: 400px'")
    browser.switch_to.frame(0)
    WebDriverWait(browser, 20).until(lambda _: len(find(browser, "line.tick")) > 3)


def test_a_link_a_reload_and_back_keep_to_the_series(opened):
    open_series(opened, "=1 cov", "=1+1 · covid")
    address = opened.current_url
    opened.back()
    wait_for(opened, "US · influenza")
    opened.forward()
    opened.refresh()
    wait_for(opened, "=1+1 · covid")
    assert opened.title == "=1+1 · covid – Hospital admissions"
    opened.get(address.partition("#")[0] + "#coast=west&feature=covid")
    wait_for(opened, "west (coast) · covid")
    assert not find(opened, "#absent")[0].is_displayed()
    opened.get(address.partition("#")[0] + "#location=Atlantis&feature=covid")
    wait_for(opened, "US · influenza")
    assert find(opened, "#absent")[0].is_displayed()


def test_doubts_are_marked_filtered_and_told_on_their_series(opened, wave):
    doubted = {f"{location} · {feature}" for location, feature in wave[0].doubts().select("location", "feature").rows()}
    assert "These are the 6 most serious of 7" in find(opened, "#doubts")[0].text
    find(opened, "#doubts [data-continue]")[0].click()
    assert set(labels(opened)) == doubted
    assert len(find(opened, "#list .mark")) == 7
    find(opened, "#only-doubts")[0].click()
    assert find(opened, "#found")[0].text == "20 of 24 series. The first 12 are shown."
    open_series(opened, "ny infl", "NY · influenza")
    assert "2018-10-07 rests mostly on a jump" in find(opened, "#warning")[0].text
    assert len(find(opened, "circle.doubted")) == 1
    find(opened, "#search")[0].clear()
    open_series(opened, "ca infl", "CA · influenza")
    assert not find(opened, "#warning")[0].is_displayed()


def downloaded(page, button, folder):
    folder.mkdir()
    page.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)})
    find(page, button)[0].click()
    (path,) = WebDriverWait(page, 20).until(lambda _: list(folder.glob("*.csv")))
    return pl.read_csv(path, schema_overrides={"location": pl.String}, try_parse_dates=True)


def test_the_series_and_the_table_download_with_the_models_numbers(opened, wave, tmp_path):
    model, _ = wave
    columns = ["estimate", "q0.025", "q0.975"]
    nowcast = model.nowcast([0.025, 0.975]).to_frame()
    every_row = downloaded(opened, "#save-list", tmp_path / "list").filter(kind="location")
    assert set(every_row["location"]) == set(STATES) - {"=1+1"} | {"'=1+1"}
    both = every_row.join(nowcast, ["location", "feature", "reference_date"])
    assert both.height == 18
    np.testing.assert_allclose(both[columns], both[[f"{name}_right" for name in columns]], rtol=1e-4)

    open_series(opened, "007 cov", "007 · covid")
    series = downloaded(opened, "#save-series", tmp_path / "series")
    own = {"location": "007", "feature": "covid"}
    assert series.select(*own).unique().rows(named=True) == [own]
    for status, expected in {"nowcast": nowcast, "forecast": model.forecast(3, [0.025, 0.975])}.items():
        assert series.filter(status=status)["reference_date"].equals(expected.filter(**own)["reference_date"])
        np.testing.assert_allclose(series.filter(status=status)[columns], expected.filter(**own)[columns], rtol=1e-4)


def test_the_pointer_and_the_arrow_keys_give_values(opened, wave):
    reported = wave[0].nowcast(by="feature").reported[0, 0]
    chart = find(opened, "#plot svg")[0]
    opened.execute_script("arguments[0].scrollIntoView()", chart)
    # The chart is drawn again a frame after it is laid out, which hides the readout.
    opened.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")
    webdriver.ActionChains(opened).move_to_element(chart).perform()
    date, value, *_ = find(opened, "#readout")[0].text.splitlines()
    assert value == f"reported {reported[wave[0].reports_.dates == np.datetime64(date)].item():,.0f}"
    chart.send_keys(Keys.ARROW_LEFT)
    assert find(opened, "#readout")[0].text.startswith(str(np.datetime64(date) - 7))


def test_the_focus_follows_the_reader(opened):
    row = find(opened, "#list tbody button")[3]
    row.send_keys(Keys.ENTER)
    wait_for(opened, row.text)
    WebDriverWait(opened, 20).until(lambda _: opened.switch_to.active_element.tag_name == "h3")
    find(opened, "#back")[0].send_keys(Keys.ENTER)
    assert opened.switch_to.active_element == row
    find(opened, "#more")[0].send_keys(Keys.ENTER)
    assert opened.switch_to.active_element == find(opened, "#list tbody button")[12]


@pytest.mark.parametrize(("query", "places"), [("FL", ["FL", "FL"]), ("in", ["IN", "IN", "Indiana Dunes"])])
def test_exact_matches_come_first(opened, query, places):
    find(opened, "#search")[0].send_keys(query)
    assert [label.partition(" · ")[0] for label in labels(opened)][: len(places)] == places


def test_a_band_that_is_cut_has_a_mark(browser, tmp_path):
    counts = np.random.default_rng(0).lognormal(5, 1, (1, 1, 40, 1)) * [2, 1]
    model = mtc.ChainLadder().fit(mtc.Reports.from_array(counts))
    for name, level, is_cut in (("wide.html", 1e-6, True), ("narrow.html", 0.4, False)):
        model.page(tmp_path / name, quantiles=[level, 1 - level], forecast=2)
        visit(browser, tmp_path / name)
        assert bool(find(browser, "path.cut")) == bool(find(browser, ".key.cut")) == is_cut


def test_a_number_reads_alike_on_its_card_and_in_its_table(browser, tmp_path):
    counts = np.array([11.7499, 0.1235, 1234.5])[:, None, None] * np.tile([1, 0], (20, 1))
    mtc.Naive().fit(mtc.Reports.from_array(counts[None])).page(tmp_path / "page.html")
    visit(browser, tmp_path / "page.html")
    assert [each.text for each in find(browser, ".big")] == ["1,235", "11.7", "0.124"]
    assert [each.text for each in find(browser, "#list td:nth-child(3)")] == ["1,235", "11.7", "0.124"]


def test_on_a_phone_dates_stay_whole_and_buttons_are_large(browser, wave):
    phone = {"width": 320, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        visit(browser, wave[1])
        find(browser, "#series summary")[0].click()
        n_lines = """return arguments[0].map((each) => {
            const text = new Range();
            text.selectNode(each.firstChild);
            return text.getClientRects().length;
        })"""
        assert set(browser.execute_script(n_lines, find(browser, "time, #series td.label"))) == {1}
        frame = find(browser, "#series .wide")[0]
        assert frame.get_property("scrollWidth") == frame.get_property("clientWidth")
        assert min(each.size["height"] for each in find(browser, "button") if each.is_displayed()) >= 44
        assert browser.execute_script("return document.documentElement.scrollWidth") == 320
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_an_unknown_count_gives_an_estimate_to_its_own_series_alone(browser, tmp_path):
    counts = np.tile([60.0, 40], (2, 1, 30, 1))
    counts[1, 0, -6, 0] = np.nan
    mtc.ChainLadder().fit(mtc.Reports.from_array(counts)).page(tmp_path / "page.html", total="US")
    visit(browser, tmp_path / "page.html")
    for place, n_estimated in (("0", 1), ("1", 2), ("US", 2)):
        browser.get(f"{(tmp_path / 'page.html').as_uri()}#location={place}&feature=0")
        wait_for(browser, f"{place} · 0")
        assert len(find(browser, "#series tbody tr")) == n_estimated
        assert not find(browser, "#absent")[0].is_displayed()
