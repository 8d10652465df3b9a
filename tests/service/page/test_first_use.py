"""From a file to an answer on the page, and a first request in Swagger UI."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect
from skimage.transform import radon

from benchmarks import restoration_cases as cases
from solvers import solve
from tests.harness import Service, until
from tests.samples import REFERENCE, regression

HOSTILE = "<img src=x onerror=alert(1)>"


def test_upload_solve_and_download(page, tmp_path):
    X, y = regression(columns=3)
    pd.DataFrame({"y": y, HOSTILE: X[:, 0], "b": X[:, 1], "c": X[:, 2]}).to_csv(
        tmp_path / "t.csv", index=False
    )
    page.goto("/")
    page.locator("[name=file]").set_input_files(tmp_path / "t.csv")
    page.locator("[name=target]").select_option("y")
    page.get_by_text("Model settings").click()
    page.locator("[name=l1]").fill("2.5")
    page.get_by_role("button", name="Solve", exact=True).press("Enter")
    expect(page.locator("main .badge")).to_have_text("converged")
    expect(page.get_by_role("cell", name=HOSTILE)).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("button", name="coef.npy").click()
    expected = solve(
        {"type": "elastic_net", "data": {"X": X, "y": y}, "l1": 2.5, "standardize": True}
    ).solution["coef"]
    np.testing.assert_allclose(np.load(download.value.path()), expected, atol=1e-9)


def test_the_chart_moves_until_the_job_is_cancelled(page, tmp_path):
    noise = np.random.default_rng(0).integers(256, size=(200, 200), dtype=np.uint8)
    Image.fromarray(noise).save(tmp_path / "noise.png")
    page.goto("/")
    page.locator("[name=file]").set_input_files(tmp_path / "noise.png")
    page.get_by_text("Solver settings").click()
    page.locator("[name=method]").select_option(label="vanilla")
    for name, value in {"penalty": "1e-7", "tol": "1e-15", "max_iterations": "1e9"}.items():
        page.locator(f"[name={name}]").fill(value)
    page.get_by_role("button", name="Solve", exact=True).click()
    chart = page.locator(".chart").first
    first = chart.inner_html()
    until(lambda: chart.inner_html() != first)
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("main .badge")).to_have_text("cancelled")
    expect(page.locator(".pictures img")).to_have_count(2)

    cancelled = page.url
    page.get_by_role("button", name="Continue").click()
    expect(page.locator("main .badge")).to_have_text("running")
    assert page.url != cancelled
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("main .badge")).to_have_text("cancelled")


def test_every_example_on_a_narrow_screen(page):
    page.set_viewport_size({"width": 360, "height": 700})
    for index in range(8):
        page.goto("/#/")
        page.locator(".example").nth(index).click()
        expect(page.get_by_role("heading", name="Answer")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_comparing_the_methods_at_the_chosen_weight(page, api, tmp_path):
    X, y = regression()
    np.savez(tmp_path / "arrays.npz", X=X, y=y)
    page.goto("/")
    page.locator("[name=file]").set_input_files(tmp_path / "arrays.npz")
    page.get_by_role("button", name="Solve", exact=True).click()
    expect(page.get_by_role("heading", name="Answer")).to_be_visible()
    fit = api.result(page.url.split("/")[-1])
    page.get_by_role("button", name="Compare the methods").click()
    expect(page.get_by_role("img", name="The runs compared")).to_be_visible()
    expect(page.locator("main tbody tr")).to_have_count(6)
    expect(page.locator("main .badge").first).to_have_text("finished")
    ours = api.read(f"/v1/studies/{page.url.split('/')[-1]}")["runs"][-1]
    assert ours["values"] == {"solver.method": "aradmm_plus"}
    assert ours["result"]["objective"] == pytest.approx(fit["objective"], rel=2e-6)


def test_admm_shows_its_steps_and_what_to_try(page, api):
    X, y = regression()
    problem = {
        "type": "elastic_net",
        "data": {"X": (X * [1, 1e4, 1, 1e-3, 1]).tolist(), "y": y.tolist()},
    }
    page.goto(f"/#/jobs/{api.submit(problem, method='vanilla', max_iterations=3)}")
    for name in ("gap, primal residual", "penalty τ by step", "relaxation γ by step"):
        expect(page.get_by_role("img", name=name)).to_be_visible()
    expect(page.locator(".warning code").first).to_have_text("standardize")
    page.locator("[name=along]").select_option("seconds")
    expect(page.get_by_role("img", name="penalty τ by seconds")).to_be_visible()


def test_from_a_file_to_predictions(page, api, tmp_path):
    houses = pd.read_csv(Path(__file__).parents[3] / "examples/houses.csv")
    houses[10:].to_csv(tmp_path / "old.csv", index=False)
    houses[:10].drop(columns="price").to_csv(tmp_path / "new.csv", index=False)
    page.goto("/")
    page.locator("[name=file]").set_input_files(tmp_path / "old.csv")
    expect(page.get_by_role("button", name="Solve", exact=True)).to_be_in_viewport()
    page.get_by_role("button", name="Solve", exact=True).click()
    expect(page.get_by_text("Held-out RMSE")).to_be_visible()
    expect(page.locator("main .warning")).to_have_count(0)
    assert "`" not in page.locator("main").inner_text()

    page.locator("[name=rows]").set_input_files(tmp_path / "new.csv")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download predictions.csv").click()
    written = pd.read_csv(download.value.path())
    pd.testing.assert_frame_equal(
        written.drop(columns="prediction"), pd.read_csv(tmp_path / "new.csv")
    )
    assert np.abs(written["prediction"] - houses["price"][:10]).max() < 60

    page.get_by_text("Or type one row").click()
    for name, value in houses.drop(columns="price").iloc[0].items():
        field = page.locator(f"[name={name}]")
        field.select_option(value) if name == "district" else field.fill(str(value))
    page.get_by_role("button", name="Predict", exact=True).click()
    expect(page.locator(".predictions tbody td")).to_have_text(
        ["1", f"{written['prediction'][0]:.5g}"]
    )


def run_example_in_swagger(page):
    page.locator("#operations-Jobs-submit_job .opblock-summary-control").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_placeholder("prefer").fill("wait=30")
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"converged"')


@pytest.mark.slow
def test_swagger_ui(page):
    page.goto("/docs")
    run_example_in_swagger(page)


@pytest.mark.slow
def test_with_an_api_key(browser, tmp_path):
    with Service(tmp_path, api_keys="sesame", workers=1) as service:
        page = browser.new_page(base_url=service.url)
        page.goto("/")
        page.locator("[name=key]").fill("barley")
        page.keyboard.press("Enter")
        expect(page.get_by_text("does not accept this key")).to_be_visible()
        page.locator("[name=key]").fill("sesame")
        page.keyboard.press("Enter")
        page.get_by_role("button", name="TV denoising").click()
        expect(page.get_by_role("img", name="Denoised")).to_be_visible()
        expect(page.locator("aside li")).to_have_count(1)

        page.get_by_role("link", name="API key").click()
        page.get_by_role("button", name="Use this key").click()
        expect(page.get_by_text("needs an API key")).to_be_visible()
        expect(page.locator("aside li")).to_have_count(0)

        page.goto("/docs")
        page.locator("button.authorize").click()
        page.locator(".auth-container input").fill("sesame")
        page.keyboard.press("Enter")
        page.locator(".auth-btn-wrapper .btn-done").click()
        run_example_in_swagger(page)


@pytest.mark.parametrize(("target", "shown"), [("kind", "Confusion matrix"), ("y", "Residuals")])
def test_from_a_file_to_a_model_with_nothing_typed(page, tmp_path, target, shown):
    X, y = regression(columns=3)
    X[::9, 1] = np.nan
    kind = pd.qcut(y, 3, labels=["low", HOSTILE, "high"])
    pd.DataFrame({"y": y, "kind": kind, "a": X[:, 0], "b": X[:, 1]}).to_csv(
        tmp_path / "t.csv", index=False
    )
    page.goto("/")
    page.locator("[name=file]").set_input_files(tmp_path / "t.csv")
    page.locator("[name=target]").select_option(target)
    page.get_by_role("button", name="Solve", exact=True).click()
    expect(page.locator("main .badge")).to_have_text("converged")
    for heading in ("Validation curve", "Coefficient path", shown):
        expect(page.get_by_role("heading", name=heading)).to_be_visible()
    expect(page.get_by_text("Held-out").first).to_be_visible()
    expect(page.get_by_role("img", name="one standard error")).to_be_visible()


def test_a_slider_goes_through_the_slices(page, tmp_path):
    first, *rest = map(
        Image.fromarray, np.random.default_rng(0).integers(256, size=(5, 20, 20), dtype=np.uint8)
    )
    first.save(tmp_path / "stack.tif", save_all=True, append_images=rest)
    page.goto("/")
    page.locator("[name=file]").set_input_files(tmp_path / "stack.tif")
    page.get_by_role("button", name="Solve", exact=True).click()
    expect(page.get_by_text("1 of 5")).to_be_visible()
    page.get_by_role("slider").fill("3")
    expect(page.get_by_text("4 of 5")).to_be_visible()
    for name in ("Original", "Denoised"):
        expect(page.get_by_role("img", name=name)).to_be_visible()


@pytest.mark.slow
def test_a_picture_is_deblurred_with_a_psf_from_a_file(page, tmp_path):
    clean, psf = 255 * cases.photograph("camera", 48), cases.shake(7)
    Image.fromarray(np.uint8(cases.blurred(clean, psf)["image"])).save(tmp_path / "blurred.png")
    np.save(tmp_path / "psf.npy", psf)
    page.goto("/")
    page.locator("[name=file]").set_input_files(tmp_path / "blurred.png")
    page.locator("[name=problem]").select_option("tv_restoration")
    page.locator("[name=blur]").select_option("psf")
    page.locator("[name=blur_file]").set_input_files(tmp_path / "psf.npy")
    page.get_by_role("button", name="Solve", exact=True).click()
    expect(page.get_by_role("img", name="Restored")).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("button", name="image.npy").click()
    assert np.std(np.load(download.value.path()) - clean[3:-3, 3:-3]) < 4


def test_long_integer_labels_keep_their_digits(page, api, tmp_path):
    first = 1234567890123456789
    rows = "".join(f"{first + 100 + row},{row},{first + (row > 3)}\n" for row in range(8))
    (tmp_path / "t.csv").write_text(f"order_id,x,store\n{rows}")
    data = {"dataset": api.upload(tmp_path / "t.csv")["id"], "target": "store"}
    job = api.solve({"type": "linear_svm", "data": data})
    page.goto(f"/#/jobs/{job['id']}")
    page.locator("[name=rows]").set_input_files(tmp_path / "t.csv")
    shown = page.locator(".predictions").get_by_role("cell", name=str(first + 1), exact=True)
    expect(shown).to_have_count(4)
    with page.expect_download() as download:
        page.get_by_role("button", name="Download predictions.csv").click()
    written = pd.read_csv(download.value.path())
    assert written["order_id"].tolist() == [first + 100 + row for row in range(8)]
    assert written["prediction"].tolist() == written["store"].tolist()


def test_a_files_relaxation_and_its_prices(page, tmp_path):
    model = "Maximize\n 3 chairs\nSubject To\n wood: 2 chairs <= 5\nGenerals\n chairs\nEnd\n"
    (tmp_path / "plan.lp").write_text(model)
    page.goto("/")
    page.locator("[name=file]").set_input_files(tmp_path / "plan.lp")
    page.get_by_text("Model settings").click()
    page.locator("[name=relax_integers]").select_option("true")
    page.get_by_role("button", name="Solve", exact=True).click()
    with page.expect_download() as download:
        page.get_by_role("button", name="rows.csv").click()
    assert pd.read_csv(download.value.path()).price.tolist() == pytest.approx([1.5])


def test_a_conflict_is_shown_and_mended(page):
    page.goto("/")
    page.locator("[name=file]").set_input_files(REFERENCE / "programs" / "one_typo.lp")
    page.get_by_role("button", name="Solve", exact=True).click()
    expect(page.get_by_role("row", name="market7 row upper")).to_be_visible()
    page.get_by_role("button", name="Find the least changes").click()
    expect(page.get_by_role("row", name="bound 76")).to_be_visible()
    expect(page.locator("main .badge")).to_have_text("converged")


def test_the_least_changes_are_not_offered_twice(page, api):
    page.goto("/")
    page.locator("[name=file]").set_input_files(REFERENCE / "programs" / "one_typo.lp")
    page.get_by_role("button", name="Solve", exact=True).click()
    button = page.get_by_role("button", name="Find the least changes")
    expect(button).to_be_visible()
    infeasible = api.result(page.url.split("/")[-1])
    # The rerun is made to end in the conflict, as one does whose changes cannot be certified.
    page.route("**/result", lambda route: route.fulfill(json=infeasible))
    button.click()
    expect(page.locator("main .badge")).to_have_text("converged")
    expect(page.get_by_role("row", name="market7 row upper")).to_be_visible()
    expect(button).to_have_count(0)


def test_a_sinogram_is_reconstructed(page, tmp_path):
    angles = np.arange(0, 180, 6.0)
    sinogram = radon(cases.photograph("shepp_logan_phantom", 64), angles)
    pixels = np.rint(255 * sinogram / sinogram.max()).astype(np.uint8)
    Image.fromarray(pixels).save(tmp_path / "sinogram.png")
    page.goto("/")
    page.locator("[name=file]").set_input_files(tmp_path / "sinogram.png")
    page.locator("[name=problem]").select_option("tv_restoration")
    page.locator("[name=blur]").select_option("angles")
    page.get_by_role("button", name="Solve", exact=True).click()
    expect(page.locator("main .badge")).to_have_text("converged")
    with page.expect_download() as download:
        page.get_by_role("button", name="image.npy").click()
    expected = solve({"type": "tv_restoration", "image": pixels, "angles": angles}, tol=1e-4)
    np.testing.assert_allclose(
        np.load(download.value.path()), expected.solution["image"], atol=0.05
    )
