"""The report, in a real browser."""

import io
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from PIL import Image
from synthetic import wmdrift, write_atlas, write_participant, write_study

from wmdrift.io.tables import read_table

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not BROWSER, reason="Chromium is not on PATH")]

DROP, ILL = 0.2, "</script><img src=//x.invalid>"
IDS = ["007", 'a"b', "=1+1", "<I>no", "e", "f", "g", "h"]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """FA is lowered in the right of the ring."""
    folder = tmp_path_factory.mktemp("page")
    rows = [
        write_participant(folder, f"scan{k}", k, DROP * (k < 4))
        | {"participant_id": who, "group": ILL if k < 4 else "well", "age": 50 + k, "labels": "n/a"}
        for k, who in enumerate(IDS)
    ]
    statistics = {
        "correction": "bh",
        "measures": ["fa", "axis", "angle", "md"],
        "reference": "well",
    }
    settings = {"methods": ["vbm"], "spacing": 2, "title": "<!--<script>", "statistics": statistics}
    wmdrift("run", write_study(folder, rows, atlas=write_atlas(folder), **settings), "--cores", 2)
    return folder / "out"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def page(browser, out):
    """The open report, which must log no error and ask for nothing but itself."""
    page, faults, address = browser.new_page(offline=True), [], (out / "report.html").as_uri()
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on(
        "request",
        lambda one: one.url.startswith(("data:", "blob:", address)) or faults.append(one.url),
    )
    page.goto(address)
    page.wait_for_selector("#readout:not(:empty)")
    yield page
    page.close()
    assert not faults


def reading(page):
    text = page.inner_text("#readout").replace("−", "-")
    pairs = re.findall(r"(\w+) = ([-\d.e]+)", text)
    return {name: float(value) for name, value in pairs}


def blue(page):
    """Return the places (N, 2) of the fall in FA, in the third plane, as shares of its size."""
    pixels = np.asarray(Image.open(io.BytesIO(page.locator("#planes").screenshot())), int)
    rows, columns = np.nonzero((pixels[..., 2] > pixels[..., 1] + 20) & (pixels[..., 0] < 90))
    places = np.column_stack([3 * columns / pixels.shape[1] - 2, rows / len(pixels)])
    return places[places[:, 0] > 0]


def test_a_clusters_row_leads_to_the_planted_change_on_the_right(page, out):
    page.select_option("#pick-measure", index=1)
    page.locator("table[data-name$='fa clusters'] td").first.click()
    page.wait_for_selector("#readout:has-text('· significant')")
    peak, shown = read_table(out / "vbm/ring/clusters.tsv").iloc[0], reading(page)
    assert shown["x"] > 8 and shown["FA"] == pytest.approx(-DROP, abs=0.04)
    assert [shown[n] for n in "xyz"] == pytest.approx(list(peak[["x", "y", "z"]]), abs=0.5)
    assert shown["t"] == pytest.approx(peak["peak_t"], abs=0.1)
    assert "Outer ring" in page.inner_text("#readout")
    places, box = blue(page), page.locator("#planes").bounding_box()
    assert len(places) > 50 and places[:, 0].min() > 0.5
    x, y = places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]
    page.mouse.click(box["x"] + (x + 2) / 3 * box["width"], box["y"] + y * box["height"])
    assert reading(page)["x"] > 8 and reading(page)["FA"] == pytest.approx(-DROP, abs=0.06)


def test_the_keyboard_moves_the_cursor_and_the_threshold(page):
    before, drawn = reading(page), len(blue(page))
    for key in ("ArrowLeft", "ArrowUp"):
        page.press("#planes", key)
    assert reading(page)["x"] < before["x"] and reading(page)["y"] > before["y"]
    page.uncheck("#only-found")
    page.press("#threshold", "End")
    assert len(blue(page)) < drawn


def test_users_text_stays_text_and_ticks_become_lines_of_the_study_file(page):
    assert page.inner_text("h1") == "<!--<script>" and ILL in page.inner_text(".answer h3")
    titles = page.locator(".dots").first.locator("title").all_text_contents()
    assert sorted(title.rpartition(": ")[0] for title in titles) == sorted(IDS)
    for box in page.locator("[data-who]").all():
        box.set_checked(box.get_attribute("data-who") in IDS[:4])
    assert set(yaml.safe_load(page.input_value("#exclude"))["exclude"]) == set(IDS[:4])


def test_tables_are_saved_as_numbers_and_text(page, out):
    with page.expect_download() as started:
        page.click("div:has(> [data-name=quality]) + .save")
    saved = pd.read_csv(started.value.path(), sep="\t", dtype={"Participant": str})
    assert any(who.startswith("'=1+1") for who in saved["Participant"])
    means = read_table(out / "tables/quality.tsv")["mean_fa"]
    np.testing.assert_allclose(saved["Mean FA"], means, atol=0.0051)


def test_without_scripts_the_findings_are_pictures(browser, out):
    page = browser.new_page(java_script_enabled=False)
    page.goto((out / "report.html").as_uri())
    assert page.is_hidden("#viewer") and page.locator("details[open] .paper img").count() >= 2
    assert "would have been found about 80% of the time" in page.inner_text(".opening")
    assert re.search(r"Of 4 tests, [12] ha", page.inner_text("main"))
    assert "51.5 ± 1.29" in page.inner_text("[data-name=cohort]")
    assert list(out.glob("vbm/ring/figures/*_fa_glass.pdf"))
