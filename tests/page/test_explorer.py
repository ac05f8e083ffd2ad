"""The page, as a reader uses it, in headless Chromium."""

import os
import re
import shutil

import polars as pl
import pytest
from selenium import webdriver
from selenium.webdriver.support.ui import WebDriverWait

from mtc_fast.cli import main
from tests.tables import increments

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


@pytest.fixture
def page(browser, claims, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"01005": "Doña Ana County", "01007": HOSTILE}
    increments(claims.counts).with_columns(pl.col("location").replace(names)).write_csv("in.csv")
    command = ["nowcast", "in.csv", "--max-delay", "3", "--quantiles", "0.025", "0.975"]
    assert main([*command, "--out", "nowcast.csv", "--html", "page.html"]) == 0
    assert main([*command, "--out", "series.csv", "--outstanding"]) == 0
    assert main([*command, "--out", "total.csv", "--outstanding", "--by"]) == 0
    browser.get((tmp_path / "page.html").as_uri())
    WebDriverWait(browser, 20).until(lambda _: find(browser, "body[data-ready]"))
    return browser


def find(page, selector):
    return page.find_elements("css selector", selector)


def numbers(elements):
    return [float(text.replace(",", "")) for each in elements for text in re.findall(r"-?[\d,.]+", each.text)]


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
    assert [cell.text for cell in find(page, "#series td.label")] == rows["reference_date"].to_list()
    assert numbers(find(page, "#series td:not(.label)")) == shown(rows[:, 3:].to_numpy().ravel())
    assert len(find(page, "#series svg polyline, #series svg polygon")) == 3


def test_the_total_stands_at_the_top_and_the_list_sorts(page):
    total = pl.read_csv("total.csv").select("outstanding", "q0.025", "q0.975", "reported", "estimate")
    assert numbers(find(page, "#outstanding dd")) == shown(total.row(0))
    outstanding = pl.read_csv("series.csv")["outstanding"]
    assert numbers(find(page, "#list td:nth-child(3)")) == shown(outstanding.sort(descending=True)[:12])
    find(page, "[data-sort=outstanding]")[0].click()
    assert numbers(find(page, "#list td:nth-child(3)")) == shown(outstanding.sort()[:12])


def test_labels_stay_text_and_nothing_is_fetched(page):
    open_series(page, "onerror région", f"{HOSTILE} · Région")
    assert not find(page, "img")
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0
