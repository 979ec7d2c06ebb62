"""These tests use the report in a real browser."""

import io
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from PIL import Image
from synthetic import wmdrift, write_atlas, write_participant, write_study

from wmdrift.io.tables import read_table, write_table
from wmdrift.report.steps import page as page_step

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not BROWSER, reason="Chromium is not on PATH")]

FA_DROP = 0.2
PATIENT_GROUP = "zz</script><img src=//x.invalid>*b*"  # which must never act as HTML or Markdown
IDS = ["007", 'a"b', "=1+1", "<I>no", "e", "f", "g", "h"]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Run a study whose patients have lower FA in the right of the ring, and return its output.

    One person is scanned twice, one has no weight, and one is excluded.
    """
    folder = tmp_path_factory.mktemp("page")
    rows = [
        write_participant(folder, f"scan{k}", k, FA_DROP if k < 4 else 0.0)
        | {
            "participant_id": who,
            "group": PATIENT_GROUP if k < 4 else "well",
            "age": 50 + k,
            "labels": "n/a",
        }
        | {"person": who.removesuffix("2"), "weight": "n/a" if who == "e" else k * 7 % 5}
        for k, who in enumerate([*IDS, "h2", "moved"])
    ]
    statistics = {"correction": "bh", "measures": ["fa", "axis"], "reference": "well"}
    statistics |= {"where": {"participant_id": {"not": ["h2"]}}}
    analyses = {
        "adjusted": {"formula": "group + weight", "measures": ["fa"]},
        "repeats": {"where": None, "person": "person", "measures": ["fa"]},
    }
    settings = {"methods": ["vbm", "tbss"], "spacing": 2, "title": "<!--<script>"}
    settings |= {"statistics": statistics, "analyses": analyses, "exclude": {"moved": "motion"}}
    rows[0]["note"] = "café"
    study = write_study(folder, rows, atlas=write_atlas(folder), **settings)
    (folder / "names.txt").write_text("3\tOuter ring L\n35\tInner ring\n")
    sheet = folder / "participants.tsv"
    sheet.write_bytes(sheet.read_text().encode("cp1252"))  # which causes a warning with its path
    wmdrift("run", study, "--cores", 2)
    return folder / "out"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def page(browser, out):
    """Yield the open report, which must log no error and request nothing but itself."""
    page = browser.new_page(offline=True)
    address = (out / "report.html").as_uri()
    faults = []

    def record_error(message):
        if message.type == "error":
            faults.append(message.text)

    def record_outside_request(request):
        if not request.url.startswith(("data:", "blob:", address)):
            faults.append(request.url)

    page.on("pageerror", faults.append)
    page.on("console", record_error)
    page.on("request", record_outside_request)
    page.goto(address)
    page.wait_for_selector("#readout:not(:empty)")
    yield page
    page.close()
    assert not faults


def readout(page):
    """Return the numbers in the viewer's readout, by their names."""
    text = page.inner_text("#readout").replace("−", "-")
    pairs = re.findall(r"(\w+) = ([-\d.e]+)", text)
    return {name: float(value) for name, value in pairs}


def blue_pixels(page):
    """Return the x and y (N, 2) of the blue pixels in the axial plane, as shares of its size."""
    pixels = np.asarray(Image.open(io.BytesIO(page.locator("#planes").screenshot())), int)
    rows, columns = np.nonzero((pixels[..., 2] > pixels[..., 1] + 20) & (pixels[..., 0] < 90))
    positions = np.column_stack([3 * columns / pixels.shape[1] - 2, rows / len(pixels)])
    return positions[positions[:, 0] > 0]


def current_view(page, selector=""):
    """Locate the view that is shown, or some elements within it."""
    return page.locator(f".view.current {selector}")


def choose(page, **choices):
    """Select options in the viewer's menus, and wait for the view to change."""
    for key, value in choices.items():
        page.select_option(f"#pick-{key}", value)
    page.wait_for_timeout(200)


def test_the_first_screen_says_which_group_is_lower_and_shows_every_analysis(page):
    sentence = page.locator(".places a").first.inner_text()
    pattern = (
        r"FA is 0\.1\d \(\d\d%\) lower in (.+) than in well, in [\d,]+ mm³ of the left outer ring\."
    )
    assert re.fullmatch(pattern, sentence)[1] == PATIENT_GROUP
    assert page.locator(".glance td:first-child").all_inner_texts() == [
        "main",
        "adjusted",
        "repeats",
    ]
    for part in (".glance", ".opening img"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] < page.viewport_size["height"]


def test_a_finding_leads_to_the_planted_change_on_the_right_and_back_returns(page, out):
    choose(page, measure="turn of the axis (°)")
    page.evaluate("scrollTo(0, 40)")
    page.locator(".places a").first.click()
    page.wait_for_selector("#readout:has-text('significant, in cluster 1')")
    peak = read_table(out / "vbm/ring/clusters.tsv").iloc[0]
    shown = readout(page)
    assert shown["x"] > 8 and shown["FA"] == pytest.approx(-FA_DROP, abs=0.04)
    assert [shown[n] for n in "xyz"] == pytest.approx(list(peak[["x", "y", "z"]]), abs=0.5)
    assert shown["t"] == pytest.approx(-peak["peak_t"], abs=0.1)
    assert page.inner_text("#scale-low").startswith(f"lower in {PATIENT_GROUP}")
    blue = blue_pixels(page)
    box = page.locator("#planes").bounding_box()
    assert len(blue) > 50 and blue[:, 0].min() > 0.5
    x, y = blue[np.linalg.norm(blue - blue.mean(axis=0), axis=1).argmin()]
    page.mouse.click(box["x"] + (x + 2) / 3 * box["width"], box["y"] + y * box["height"])
    assert readout(page)["x"] > 8 and readout(page)["FA"] == pytest.approx(-FA_DROP, abs=0.06)
    page.go_back()
    page.wait_for_function("scrollY == 40")
    assert current_view(page, "h3").inner_text().startswith("Turn")


def test_the_table_and_plots_follow_the_menus_and_the_address_reopens_the_view(page, browser, out):
    choose(page, analysis="adjusted", result="tbss in ring")
    peak = read_table(out / "analyses/adjusted/tbss/ring/clusters.tsv").iloc[0]
    assert page.locator(".view:visible").count() == 1 and page.is_visible("#on-skeleton")
    assert current_view(page, "tr.current td").nth(1).inner_text() == f"{peak['volume']:,.0f}"
    assert current_view(page, ".dots").first.locator("title").count() == 7
    assert "and 3 in well" in current_view(page).inner_text()
    assert "no value of weight: e." in current_view(page).inner_text()
    linked_page = browser.new_page()
    linked_page.goto(page.url)
    linked_page.wait_for_selector("#readout:has-text('cluster 1')")
    assert readout(linked_page) == readout(page)
    assert readout(page)["x"] == pytest.approx(peak["x"], abs=0.5)
    assert linked_page.locator("#planes").bounding_box()["y"] < 200
    choose(page, analysis="repeats")
    assert "with 9 scans" in current_view(page).inner_text()


def test_the_box_significant_only_keeps_its_state_when_the_view_changes(page):
    choose(page, measure="turn of the axis (°)")
    assert page.is_checked("#only-found") and not len(blue_pixels(page))
    page.uncheck("#only-found")
    choose(page, measure="FA")
    assert not page.is_checked("#only-found")


def test_the_keyboard_moves_the_cursor_and_the_threshold_and_names_people(page):
    before = readout(page)
    for key in ("ArrowLeft", "ArrowUp"):
        page.press("#planes", key)
    assert readout(page)["x"] < before["x"] and readout(page)["y"] > before["y"]
    page.press("#threshold", "End")
    assert float(page.inner_text("#least")) >= abs(before["t"]) > 10 and not len(blue_pixels(page))
    named = []
    for _ in IDS:
        current_view(page, ".dots").first.press("ArrowUp")
        named.append(current_view(page, "output").first.inner_text()[2:].rpartition(": ")[0])
    assert set(named[:4]) == set(IDS[:4]) and set(named) == set(IDS)


def test_a_drag_ends_where_the_button_is_let_go(page):
    page.locator("#planes").scroll_into_view_if_needed()
    box = page.locator("#planes").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(2, box["y"] + 100)
    page.mouse.up()
    before = readout(page)
    page.mouse.move(box["x"] + 200, box["y"] + 150)
    assert readout(page) == before


def test_a_single_scans_cluster_opens_in_the_viewer(page):
    page.locator("#singles ~ details[open] .peak").first.click()
    page.wait_for_selector("#readout:has-text('deviant')")
    assert readout(page)["x"] > 8 and current_view(page, "h3").inner_text().startswith("FA of 007")


def test_ticked_scans_become_exclusions_that_survive_going_back(page):
    for box in page.locator("[data-who]").all():
        box.set_checked(box.get_attribute("data-who") in IDS[:4])
    page.click("#copy")
    assert page.inner_text("#copied") == "Copied."
    page.goto("about:blank")
    page.go_back()
    page.wait_for_function("document.getElementById('exclude').value.includes('007')")
    assert set(yaml.safe_load(page.input_value("#exclude"))["exclude"]) == {*IDS[:4], "moved"}
    flick = page.locator(".flick").first
    labels = [flick.inner_text()]
    flick.press("Enter")
    labels.append(flick.inner_text())
    assert [label.strip() for label in labels] == ["scan", "atlas"]


def test_users_text_is_escaped_and_their_folders_are_hidden(page, out):
    assert (
        page.inner_text("h1") == "<!--<script>"
        and PATIENT_GROUP in current_view(page, "h3").inner_text()
    )
    assert f"{out.parent}/participants.tsv: is not" in (out / "provenance.json").read_text()
    assert "participants.tsv: is not UTF-8" in page.text_content("#findings")
    text = (out / "methods.md").read_text()
    assert str(out.parent) not in (out / "report.html").read_text() + text
    assert "zz&lt;/script>&lt;img src=//x.invalid>\\*b\\*" in text
    assert "<img" not in text.partition("```")[0]


def test_tables_are_saved_as_numbers_and_text(page, out):
    with page.expect_download() as started:
        page.click("div:has(> [data-name=quality]) + .save")
    saved = pd.read_csv(started.value.path(), sep="\t", dtype={"Participant": str})
    assert any(who.startswith("'=1+1") for who in saved["Participant"])
    means = read_table(out / "tables/quality.tsv")["mean_fa"]
    np.testing.assert_allclose(saved["Region FA"], means, atol=0.0051)


def test_without_scripts_and_in_print_the_findings_are_pictures(browser, page, out):
    no_scripts = browser.new_page(java_script_enabled=False)
    no_scripts.goto((out / "report.html").as_uri())
    page.emulate_media(media="print")
    for tab in (no_scripts, page):
        assert tab.is_hidden("#viewer") and tab.locator(".view .paper img:visible").count() >= 6
    assert max(page.eval_on_selector_all("figure", "all => all.map(f => f.offsetHeight)")) < 950
    no_scripts.locator(".glance a", has_text="nothing").last.click()
    assert "would have been found about 80% of the time" in no_scripts.inner_text(".view:target")
    assert "51.5 ± 1.29" in no_scripts.inner_text("[data-name=cohort]")
    assert "no value of weight" in no_scripts.inner_text("[data-name='left out of tests']")
    assert list(out.glob("vbm/ring/figures/*_fa_glass.pdf"))


def test_a_long_table_says_how_many_of_its_rows_are_shown(out, tmp_path):
    shutil.copytree(out, tmp_path / "out")
    path = tmp_path / "out/tables/tract_tests.tsv"
    tests = read_table(path)
    write_table(path, pd.concat([tests.head(1).assign(significant=True)] * 300))
    files = {"provenance": path.parents[1] / "provenance.json", "tracts": [path], "fits": []}
    files |= {"report": tmp_path / "r.html", "picture": tmp_path / "p.png", "profiles": []}
    representatives = {who: who for who in [*IDS, "h2"]}
    page_step.run([""], [["vbm", "ring"], ["tbss", "ring"]], representatives, [], **files)
    assert "300 are significant after correction over the tracts, and these are the first 200" in (
        files["report"].read_text()
    )
