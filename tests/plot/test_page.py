"""The web page, in headless Chromium."""

import io
import os
import shutil
from base64 import b64decode

import numpy as np
import pytest
from matplotlib.image import imread
from selenium import webdriver
from selenium.webdriver.common.by import By

from streamcp.cli.picture import Picture
from tests.events import change_at

MARKUP = "</script><img src=x onerror=alert(1)><!-- $title &amp;"
QUIET_AND_OFFLINE = [
    "--headless",
    "--window-size=1200,1000",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
# The share of the canvas's width at which the top row of pixels has the colour of a change.
ORANGE_COLUMNS = """
const canvas = document.querySelector("canvas");
const pixels = canvas.getContext("2d").getImageData(0, 2, canvas.width, 1).data;
return [...Array(canvas.width).keys()]
  .filter((x) => pixels[4 * x + 3] > 0 && pixels[4 * x] > 200 && pixels[4 * x + 2] < 60)
  .map((x) => x / canvas.width);
"""


@pytest.fixture(scope="module")
def browser(program):
    options = webdriver.ChromeOptions()
    driver = program("chromedriver")
    options.binary_location = shutil.which("chromium") or ""
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in QUIET_AND_OFFLINE + (["--no-sandbox"] if is_root else []):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    def show(stream="pump", channels=("x", "y"), samples=2000, rate=None, start=0.0):
        values = np.random.default_rng(0).normal(size=(samples, len(channels)))
        values[500:, 0] += 3
        times = rate and start + np.arange(samples) / rate
        moved = {channels[0]: (0, 3)}
        picture = Picture(tmp_path / "page.html")
        picture.add_samples(stream, values, times, channels)
        clock = {"rate": rate, "start": start}
        event = change_at(500, stream=stream, channels=moved, mode=(0, 1, True), **clock)
        picture.add_events([event])
        picture.save()
        browser.get((tmp_path / "page.html").as_uri())
        return browser

    yield show
    # Script errors land here, and so does anything that the page's policy keeps it from loading.
    assert browser.get_log("browser") == []


def text_of(page, selector):
    return [element.text for element in page.find_elements(By.CSS_SELECTOR, selector)]


def view(page):
    (readout,) = text_of(page, "output")
    return [float(end.replace(",", "")) for end in readout.removeprefix("sample").split("to")]


def test_the_change_is_drawn_and_listed(show):
    page = show()
    assert text_of(page, "td") == ["500", "-", "±2 samples", "3.0", "step", "1 new", "x 0 -> 3"]
    assert np.mean(page.execute_script(ORANGE_COLUMNS)) == pytest.approx(0.25, abs=0.02)


def test_a_ramp_is_dashed_and_fitted_and_a_mode_keeps_its_colour(browser, tmp_path):
    means = np.interp(np.arange(2000), [500, 1000, 1499, 1500], [0, 30, 30, 0])
    picture = Picture(tmp_path / "page.html")
    picture.add_samples("s", np.random.default_rng(0).normal(means)[:, None], None, None)
    picture.add_events(
        [change_at(500, kind="gradual", mode=(0, 1, True)), change_at(1500, mode=(1, 0, False))]
    )
    picture.save()
    browser.get((tmp_path / "page.html").as_uri())
    url = browser.execute_script('return document.querySelector("canvas").toDataURL()')
    pixels = imread(io.BytesIO(b64decode(url.partition(",")[2])))
    lane, strip = pixels[:76], pixels[80]
    width = len(strip)
    orange = ((lane[..., 0] > 0.85) & (lane[..., 2] < 0.25) & (lane[..., 3] > 0.6)).mean(axis=0)
    assert 0.4 < orange[: width // 2].max() < 0.8 < orange[width // 2 :].max()
    ink = (lane[..., :3].max(axis=2) < 0.3) & (lane[..., 3] > 0.9)
    depths = [ink[:, int(share * width)].argmax() for share in (0.3, 0.38, 0.46, 0.6)]
    assert (np.diff(depths) < -5).all()
    first, second, again = (tuple(strip[int(share * width)]) for share in (0.1, 0.4, 0.8))
    assert first == again != second


def test_a_row_zooms_to_its_change_and_the_buttons_zoom_back(show):
    page = show()
    band_before = len(page.execute_script(ORANGE_COLUMNS))
    page.find_element(By.CSS_SELECTOR, "tbody tr").click()
    assert view(page) == [450, 550]
    band = page.execute_script(ORANGE_COLUMNS)
    assert np.mean(band) == pytest.approx(0.5, abs=0.02) and len(band) > 5 * band_before
    for button, expected in [("Zoom in", [475, 525]), ("Zoom out", [450, 550])]:
        page.find_element(By.XPATH, f"//button[text()='{button}']").click()
        assert view(page) == expected
    page.find_element(By.XPATH, "//button[text()='Show all']").click()
    assert view(page) == [0, 2000]


def test_dragging_zooms(show):
    page = show()
    canvas = page.find_element(By.TAG_NAME, "canvas")
    quarter = canvas.size["width"] // 4
    webdriver.ActionChains(page).drag_and_drop_by_offset(canvas, -quarter, 0).perform()
    assert view(page) == pytest.approx([500, 1000], abs=50)


def test_names_stay_text(show):
    page = show(stream=MARKUP[:40], channels=(MARKUP, "</script><b>"))
    assert text_of(page, "h2") == [f"{MARKUP[:40]}: 1 change in 2,000 samples"] == [page.title]
    assert text_of(page, "td")[-1] == f"{MARKUP} 0 -> 3"
    assert not page.find_elements(By.CSS_SELECTOR, "img, b")
    assert view(page) == [0, 2000]


@pytest.mark.parametrize(("width", "samples"), [(561, 5000), (3, 1_000_000)])
def test_large_recordings_make_a_small_page(show, tmp_path, width, samples):
    page = show(channels=tuple(map(str, range(width))), samples=samples, rate=50, start=1.7e9)
    assert text_of(page, "output")[0].startswith("time (UTC) 2023-11-14T22:13:20.000Z to ")
    assert page.execute_script(ORANGE_COLUMNS)
    assert (tmp_path / "page.html").stat().st_size < 3e6
