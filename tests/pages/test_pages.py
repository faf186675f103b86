"""Drives each page in headless Chromium."""

import re
import runpy
import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import eitopt as eit

pytestmark = pytest.mark.slow

MARKUP = "</script><img src=x onerror=alert(1)><b>bold</b> {{ 7 * 7 }}"


@pytest.fixture(scope="module")
def examples():
    with patch.object(sys, "argv", ["pages.py", "--quick"]):
        return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "pages.py"))


@pytest.fixture(scope="module")
def found(coarse_mesh, adjacent):
    return eit.detect(coarse_mesh, adjacent)


def spot(page):
    return [float(each) for each in re.findall(r"-?\d+(?:\.\d+)?", page.inner_text("#spot"))]


def click(page, chart, x, y):
    """Clicks on a point of a chart, which is given in the units of its axes."""
    page.locator(f"#{chart}").scroll_into_view_if_needed()
    page.mouse.click(
        *page.evaluate(
            """([id, x, y]) => {
                const chart = document.getElementById(id), box = chart.getBoundingClientRect();
                const { xaxis, yaxis } = chart._fullLayout;
                return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + yaxis.d2p(y)];
            }""",
            [chart, x, y],
        ),
        delay=60,
    )


def traces(page, chart, key):
    return page.evaluate(f"document.getElementById('{chart}').data.map((each) => each.{key})")


def test_a_click_gives_the_value_with_its_interval(opened, found):
    page = opened(found)
    click(page, "slice0", -50, -30)
    x, y, value, _, low, high = spot(page)
    assert (x, y) == pytest.approx((-50, -30), abs=1.5)
    assert value == pytest.approx(found.sample((x / 1e3, y / 1e3)), rel=0.005)
    assert low <= value <= high < 0.25


def test_the_keyboard_moves_the_spot_and_goes_to_an_inclusion(opened, found):
    page = opened(found)
    page.press("#x", "Home")
    assert "outside the body" in page.inner_text("#spot")
    page.press("[data-place] button", "Enter")
    assert spot(page)[:2] == pytest.approx([40, 20], abs=2)


def test_the_field_and_its_colours_can_be_chosen(opened, found):
    page = opened(found)
    page.select_option("#field", "detectable_radius")
    assert "(m)" in traces(page, "slice0", "colorbar?.title.text")[0]
    page.uncheck("#logarithmic")
    page.fill("#high", "0.5")
    page.press("#high", "Enter")
    assert traces(page, "slice0", "zmax")[0] == 0.5


def test_warnings_come_first_and_stay_text_in_a_narrow_window(opened, found):
    settings = {**found.settings, MARKUP: MARKUP}
    page = opened(replace(found, warnings=(MARKUP,), settings=settings), width=360)
    assert page.inner_text("h1 + section li") == MARKUP
    assert page.locator("main img, main b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    titles = page.locator("figcaption").all_inner_texts()
    assert [each.split()[0].strip(",") for each in titles] == ["Measured", "The", "Convergence"]


def test_a_notebook_shows_the_same_page_of_a_loaded_result(opened, found, tmp_path):
    found.save(tmp_path / "found.h5")
    page = opened(f"<link rel=icon href='data:,'>{eit.load(tmp_path / 'found.h5')._repr_html_()}")
    assert "95 % interval" in page.frame_locator("iframe").locator("#spot").inner_text()


@pytest.mark.filterwarnings("ignore::eitopt.EitWarning")
def test_a_recording_plays_and_shows_its_breaths_its_faults_and_a_spot(opened, examples):
    series = examples["chest"]()
    page = opened(series)
    assert (len(series), page.megabytes < 15) == (1500, True)
    assert {"this spot", "lungs full"} <= {*traces(page, "waveform", "name")}
    (span, _) = page.evaluate("document.getElementById('waveform').layout.shapes")
    assert [span["x0"], span["x1"]] == pytest.approx([40, 43], abs=0.2)

    page.fill("#frame", "50")
    click(page, "slice0", 75, 0)
    x, y, *_, value = spot(page)
    image = series.coefficients[50] @ series.basis
    assert value == pytest.approx(image[series.mesh.locate((x / 1e3, y / 1e3))], rel=0.02)
    page.press("#play", "Enter")
    page.wait_for_function("document.getElementById('frame').value > 55")
    page.press("#play", "Enter")
    assert page.inner_text("#play") == "Play"


def test_a_mesh_turns_and_opens(opened, examples):
    page = opened(examples["plates"]())
    assert traces(page, "body", "text")[-1] == [str(each) for each in range(1, 33)]
    before = page.locator("#body").screenshot()
    page.select_option("#view", "cut open")
    opened_up = page.locator("#body").screenshot()
    page.press("#turn", "End")
    assert len({before, opened_up, page.locator("#body").screenshot()}) == 3


def test_a_flat_mesh_has_its_numbered_electrodes(opened, coarse_mesh):
    assert opened(coarse_mesh).locator("#body .textpoint").count() == 16


def test_a_table_sorts_by_number_and_has_each_image(opened, coarse_mesh, adjacent, one_tumour):
    methods = {
        name: lambda mesh, data, level=level: np.full(len(mesh.cells), level)
        for name, level in [(MARKUP, 5.0), ("near", 0.2), ("far", 1.0)]
    }
    case = eit.Case(coarse_mesh, adjacent, truth=one_tumour)
    page = opened(eit.benchmark(methods, case, executor=1))
    for order in ["near", "far", MARKUP], [MARKUP, "far", "near"]:
        page.get_by_role("button", name="N_sigma").press("Enter")
        assert page.locator("#runs td:nth-child(4)").all_inner_texts() == order
    assert page.evaluate("[...document.images].map((each) => each.naturalWidth > 0)") == [True] * 6


def test_a_breast_has_linked_slices_its_anatomy_and_its_spectrum(opened, examples):
    page = opened(examples["breast"]())
    assert page.megabytes < 15
    assert "no diagnosis" in page.inner_text(".finding")
    assert "in lesion" in page.inner_text("#spot")
    assert {"lesion", "gland"} <= {*traces(page, "slice1", "name")}
    in_lesion = traces(page, "magnitude", "y")[-1]
    click(page, "slice1", -45, 15)
    assert "in fat" in page.inner_text("#spot")
    assert traces(page, "slice2", "y")[-1] == pytest.approx([15], abs=2)
    assert {"carcinoma", "this spot"} <= {*traces(page, "magnitude", "name")}
    assert traces(page, "magnitude", "y")[-1][0] < in_lesion[0] / 2
    page.wait_for_function("document.getElementById('body').data?.[0].type === 'isosurface'")
