"""report.html, opened from its file in headless Chromium."""

import base64
import os
import re
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
from inspection_parts import SIZE, measured, only

from mirror_recon.files.results.folder import write_result
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.mesh import height_field_mesh
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.inspection.colours import deviation_colours, palette
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.fits import fit_shapes
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.verdict import inspect
from mirror_recon.pipeline import measure
from mirror_recon.report.page import report_page
from mirror_recon.report.pixels import PixelImages
from mirror_recon.rig.camera import Camera
from mirror_recon.simulation.coupons import Coupon
from mirror_recon.simulation.flaws import Flaw
from mirror_recon.simulation.scenes import freeform_height

MARKUP = "</script><img src=x id=smuggled> \"caf\u00e9\" & 'co'"


@pytest.fixture(scope="module")
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    quiet = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
    as_root = ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in ("headless", "window-size=1200,900", *quiet.split(), *as_root):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    scan = measured("dented")
    rig = replace(scan.calibration, covariance=np.diag([0.25] * 4 + [0] * 8 + [1e-8] * 18))
    scan = replace(scan, calibration=rig, warnings=(MARKUP,), statistics={MARKUP: MARKUP})
    nominal = Nominal(replace(height_field_mesh(freeform_height, SIZE, 0.002), name=MARKUP))
    folder = tmp_path_factory.mktemp("report") / "<b>part & co"
    write_result(folder, scan, inspection=inspect(scan, nominal, tolerance=8e-6))
    return folder / "report.html"


@pytest.fixture
def page(browser, report):
    browser.get(report.as_uri())
    yield browser
    assert browser.get_log("browser") == []


def select(page, selector):
    return page.find_elements("css selector", selector)


def picture(page, canvas):
    """The canvas as BGRA, once all that was asked for is drawn."""
    script = "const [id, done] = arguments; const next = requestAnimationFrame;"
    url = page.execute_async_script(script + "next(() => next(() => done(window[id].toDataURL())))", canvas)
    return cv2.imdecode(np.frombuffer(base64.b64decode(url.split(",")[1]), np.uint8), cv2.IMREAD_UNCHANGED)


def test_verdict_and_warnings_come_first(page):
    order = [part.get_attribute("id") for part in select(page, "section")]
    assert [key for key in order if key not in ("unchecked", "pixels")] == [
        *("record", "verdict", "warnings", "surface", "close-ups", "maps", "fits", "rig", "budget", "calibration")
    ]
    assert select(page, "#verdict")[0].text.startswith("FAIL")
    assert "1 dent" in select(page, "#defects")[0].text
    assert "Focal length fx 928.00 px ± 0.5 px" in " ".join(select(page, "#calibration")[0].text.split())


def test_users_text_stays_text(page):
    assert not select(page, "#smuggled, h1 b")
    assert select(page, "#warnings li")[0].text == MARKUP
    assert select(page, "h1")[0].text == "<b>part & co"
    assert MARKUP in select(page, "#surface table")[0].text


def test_every_map_is_embedded_and_has_a_scale(page, report):
    units = {figure.get_attribute("id"): select(figure, ".unit")[0].text for figure in select(page, "#maps figure")}
    expected = {"deviation": "µm", "slope": "mrad", "curvature": "1/m", "coverage": "poses", "residuals": "µm"}
    assert {f"map-{key}": unit for key, unit in expected.items()}.items() <= units.items()
    assert len(select(page, "#fits figure .ramp")) == 3
    assert all(image.get_property("naturalWidth") > 100 for image in select(page, "#maps img, #fits img"))
    assert not re.search(r"https?:|url\(|href=|src=\"(?!data:)", report.read_text("utf-8"))


@pytest.mark.parametrize(("canvas", "least"), [("surface-view", 0.25), ("rig-view", 0.005)])
def test_the_views_show_something_and_turn(page, canvas, least):
    from selenium.webdriver import ActionChains

    (element,), before = select(page, f"#{canvas}"), picture(page, canvas)
    assert (before[..., 3] > 0).mean() > least
    ActionChains(page).drag_and_drop_by_offset(element, 90, 40).perform()
    assert (picture(page, canvas)[..., 3] != before[..., 3]).mean() > least / 4
    ActionChains(page).double_click(element).perform()
    assert np.array_equal(picture(page, canvas), before)


def test_the_views_are_drawn_for_printing_without_waiting_for_a_frame(page):
    count = "Number(window['rig-view'].dataset.drawn ?? 0)"
    script = f"const before = {count}; dispatchEvent(new Event('beforeprint')); return {count} - before"
    assert page.execute_script(script) == 1


def test_another_map_can_be_put_on_the_surface(page):
    before = picture(page, "surface-view")
    select(page, "button[data-map=curvature]")[0].click()
    assert (picture(page, "surface-view") != before).any(-1).mean() > 0.2
    assert select(page, "#legend .unit")[0].text == "1/m"


@pytest.fixture(scope="module")
def flawed(tmp_path_factory):
    """A photographed coupon with a gap, and an inspection that lists defects with a height and without."""
    coupon = Coupon((Flaw("dent", (-0.02, 0), 0.005, 8e-6), Flaw("gap", (0.02, 0.01), 0.003)))
    scan = measure(coupon.correspondences(), coupon.scene.calibration)
    up, placed = np.array([0, 0, -1.0]), coupon.part.camera_from_part.apply
    dent = Defect("dent", placed(np.array([-0.02, 0, 0])), up, -8e-6, 0.005, length=0.005, width=0.004, rejects=True)
    gap = Defect("gap", placed(np.array([0.02, 0.01, 0])), up, 0, 0.003, None, 0.003, 0.002, height_known=False)
    others = replace(dent, height_known=False, rejects=False, disputed=True), replace(gap, steep=True, blind=True)
    missing = np.zeros(scan.record.overall.shape, bool)
    missing[50:53, 100:104] = True
    inspection = replace(inspect(scan), defects=(dent, gap, *others), missing=missing, unchecked=(MARKUP,))
    folder = tmp_path_factory.mktemp("flawed")
    write_result(folder, scan, inspection=inspection)
    return (folder / "report.html").as_uri(), scan


def embedded(page, figure):
    """The picture of a figure as RGB."""
    url = select(page, f"#{figure} img")[0].get_attribute("src")
    return cv2.imdecode(np.frombuffer(base64.b64decode(url.split(",")[1]), np.uint8), cv2.IMREAD_COLOR)[..., ::-1]


def legend(page, figure):
    return dict(item.text.rsplit(maxsplit=1) for item in select(page, f"#{figure} .legend li"))


def test_the_table_gives_a_height_only_where_it_is_known(browser, flawed):
    browser.get(flawed[0])
    rows = [[cell.text for cell in select(row, "td")][:4] for row in select(browser, "#defects tbody tr")]
    assert rows[:2] == [["1 dent", "-8 µm", "5 mm", "4 mm"], ["2 gap", "\u2013", "3 mm", "2 mm"]]
    assert [row[:2] for row in rows[2:]] == [["3 dent disputed", "\u2264 -8 µm"], ["4 gap blind", "too steep"]]
    assert "poses disagree" in select(browser, "#defect-3")[0].text
    assert [cell.text for cell in select(browser, "#defects .over")] == ["1 dent"]
    assert [item.text for item in select(browser, "#unchecked li")] == [MARKUP] and not select(browser, "#smuggled")
    assert browser.get_log("browser") == []


def test_the_maps_of_every_pixel_cover_the_lost_ones(browser, flawed):
    browser.get(flawed[0])
    count = len(flawed[1].points)
    assert legend(browser, "map-status")["measured"] == f"{count:,}"
    assert (embedded(browser, "map-status") == Status.MEASURED.colour).all(-1).sum() == count
    assert legend(browser, "map-missing")["missing"] == "12"
    assert embedded(browser, "map-brightness").shape == embedded(browser, "map-contrast").shape


def test_each_close_up_has_its_defect_in_the_middle(browser, flawed):
    browser.get(flawed[0])
    curvature, status, contrast = (
        embedded(browser, f"defect-{key}") for key in ("1-curvature", "2-status", "2-contrast")
    )
    (red, _, blue), gap, dark = (image[len(image) // 2, image.shape[1] // 2] for image in (curvature, status, contrast))
    assert blue > 2 * int(red)
    assert (tuple(gap), tuple(status[0, 0])) == (Status.DARK.colour, Status.MEASURED.colour)
    assert tuple(dark) == tuple(palette(signed=False)[0])


def test_a_thinned_map_keeps_a_single_lost_pixel():
    status = np.zeros((100, 150), np.uint8)
    status[41, 77] = Status.NO_CONTRAST
    images = PixelImages(status, None, None, None)
    cells = images.status_map(images.whole(1000)).image
    assert cells.shape == (25, 38) and np.argwhere(cells).tolist() == [[10, 19]]


def test_scattered_points_that_were_not_inspected(browser, tmp_path):
    scan = measured("freeform", (160, 120))
    scan = only(scan, np.random.default_rng(0).random(len(scan.points)) < 0.1)
    write_result(tmp_path, replace(scan, pixels=scan.pixels + 0.3, dense=False, method="rays"))
    browser.get((tmp_path / "report.html").as_uri())
    assert select(browser, "#verdict strong")[0].text == "NOT INSPECTED"
    assert (picture(browser, "surface-view")[..., 3] > 0).mean() > 0.25
    assert browser.get_log("browser") == []


def test_five_megapixels_of_noise_stay_under_15_mb():
    camera, rng = Camera.centred((2448, 2048), 6000), np.random.default_rng(0)
    pixels = camera.all_pixels()
    noise, ones = rng.random(len(pixels), np.float32), np.ones(len(pixels), np.int32)
    points = camera.rays(pixels).astype(np.float32) * (1 + 1e-3 * noise[:, None])
    normals = np.column_stack([1e-3 * noise, 1e-3 * noise[::-1], -ones.astype(np.float32)])
    rig = replace(measured("flat", (16, 12)).calibration, camera=camera)
    scan = Measurement(pixels, points, normals, noise, noise, noise, noise, ones, 0 * ones, rig, "surface", True)
    assert len(report_page("part", scan, fit_shapes(scan), None).encode()) < 15e6


def test_deviation_colours():
    (low, zero, high, beyond, none) = deviation_colours(np.array([-1, 0, 1, 9, np.nan]), 1).astype(int)
    assert low[2] > 2 * low[0] and high[0] > 2 * high[2] and zero.min() > 220
    assert np.array_equal(high, beyond)
    assert tuple(none) == (128, 128, 128)
