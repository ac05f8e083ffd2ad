"""The page, as a reader uses it, in headless Chromium."""

import os
import re
import shutil

import numpy as np
import polars as pl
import pytest
from selenium import webdriver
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


def test_a_series_with_several_doubts_is_listed_by_its_newest():
    counts = 100 * np.append(np.ones(30), 1.5 ** np.arange(1, 4))[:, None] * [0.4, 0.2, 0.2, 0.2]
    model = mtc.ChainLadder().fit(mtc.Reports.from_array(counts[None, None]))
    newest, older = model.doubts()["reference_date"]
    listed = model.page(None).partition('<section id="doubts">')[2].partition("</section>")[0]
    assert str(newest) in listed
    assert str(older) not in listed
