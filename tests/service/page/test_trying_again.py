"""Nothing that was typed is lost, whatever changes of mind and mistakes follow."""

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.samples import regression
from tests.service.page.steps import choose, field, houses, press, solved, unfold


@pytest.fixture
def table(tmp_path):
    houses().to_csv(tmp_path / "houses.csv", index=False)
    return tmp_path / "houses.csv"


def test_the_form_outlives_changes_and_mistakes(erring_page, api, table, tmp_path):
    page = erring_page
    page.goto("/")
    choose(page, table)
    unfold(page, "Columns and rows")
    field(page, "exclude").select_option(["area", "noise"])
    unfold(page, "Model settings")
    field(page, "l1").fill("0,5")
    field(page, "problem").select_option("linear_svm")
    field(page, "target").select_option("sold")
    field(page, "problem").select_option("logistic_regression")

    unfold(page, "How to read it")
    field(page, "categorical").fill("rooms")
    field(page, "categorical").press("Enter")
    expect(page.get_by_text("Column 'rooms' holds categories")).to_be_visible()
    (tmp_path / "junk.bin").write_bytes(bytes(range(256)))
    field(page, "file").set_input_files(tmp_path / "junk.bin")
    expect(page.get_by_text("junk.bin was refused. It is neither")).to_be_visible()
    expect(page.get_by_text("Still using the earlier upload, houses.csv.")).to_be_visible()
    page.reload()

    problem = solved(page, api)["problem"]
    assert (problem["type"], problem["l1"]) == ("logistic_regression", 0.5)
    assert problem["data"]["target"] == ["sold"]
    assert problem["data"]["exclude"] == ["area", "noise"]
    expect(page.get_by_text("Left out, as you asked: area, noise.")).to_be_visible()

    page.go_back()
    expect(field(page, "exclude")).to_have_values(["area", "noise"])
    page.get_by_role("link", name="New problem").click()
    expect(field(page, "problem")).to_have_count(0)


def test_a_job_from_the_api_is_run_again_with_only_what_was_changed(page, api, table):
    data = {"dataset": api.upload(table)["id"], "target": [4, "rooms"], "exclude": [3]}
    problem = {"type": "elastic_net", "data": data, "penalty_factors": {"area": 0}, "l2": 3}
    job = api.solve(problem | {"cv": {"folds": 3}}, tol=1e-5)["id"]
    page.goto(f"/#/jobs/{job}")
    press(page, "Change and run again")
    unfold(page, "Model settings")
    expect(field(page, "l2")).to_have_value("3")
    field(page, "l2").fill("4")
    request = solved(page, api)
    by_name = data | {"target": ["price", "rooms"], "exclude": ["sold"]}
    assert request["problem"] == problem | {"data": by_name, "l2": 4, "cv": {"folds": 3}}
    assert request["solver"] == {"tol": 1e-5}


def test_a_job_without_an_upload_is_run_again_on_its_own_data(page, api):
    X, y = regression(rows=2000)
    problem = {"type": "elastic_net", "data": {"X": X.tolist(), "y": y.tolist()}}
    page.goto(f"/#/jobs/{api.solve(problem | {'l2': 3})['id']}")
    press(page, "Change and run again")
    expect(page.get_by_text("too large to show here: data.")).to_be_visible()
    unfold(page, "Model settings")
    field(page, "l2").fill("")
    field(page, "l1").fill("70")
    solved(page, api)
    expected = api.solve(problem | {"l1": 70})["objective"]
    assert api.result(page.url.split("/")[-1])["objective"] == pytest.approx(expected)


def test_a_pictures_blur_and_mask_are_kept(page, api, tmp_path):
    pixels = np.random.default_rng(0).integers(256, size=(16, 16), dtype=np.uint8)
    Image.fromarray(pixels).save(tmp_path / "picture.png")
    Image.fromarray(pixels > 240).save(tmp_path / "mask.png")
    page.goto("/")
    choose(page, tmp_path / "picture.png")
    field(page, "problem").select_option(label="Deblur or reconstruct a picture: TV restoration")
    field(page, "blur").select_option("disk")
    field(page, "width").fill("2")
    unfold(page, "Model settings")
    field(page, "weight").fill("5")
    field(page, "mask").set_input_files(tmp_path / "mask.png")
    first = solved(page, api)
    assert first["problem"]["psf"] == {"disk": 2}
    assert "dataset" in first["problem"]["mask"]

    page.get_by_role("link", name="New problem").click()
    expect(field(page, "file")).to_be_attached()
    page.go_back()
    press(page, "Change and run again")
    assert solved(page, api) == first


def test_mistakes_are_named_in_the_forms_own_words(erring_page, tmp_path):
    page = erring_page
    houses().assign(flat=7).to_csv(tmp_path / "flat.csv", index=False)
    page.goto("/")
    choose(page, tmp_path / "flat.csv")
    press(page, "Solve")
    expect(page.get_by_text("“flat” has one value in every row")).to_be_visible()
    field(page, "target").select_option("sold")
    field(page, "problem").select_option("elastic_net")
    press(page, "Solve")
    expect(page.locator("form .error")).to_have_text(
        "The target holds text, such as yes; use a classifier"
    )
    page.route("**/v1/jobs", lambda route: route.abort())
    press(page, "Solve")
    expect(page.locator("form .error")).to_contain_text("The server is not answering")


def test_an_upload_is_used_again_and_deleted(erring_page, api, table):
    page = erring_page
    dataset = api.upload(table, name="kept.csv")["id"]
    page.goto("/#/uploads")
    page.get_by_role("row", name="kept.csv").get_by_role("button", name="Use").click()
    unfold(page, "Model settings")
    field(page, "feature_groups").select_option(label="columns")
    problem = solved(page, api)["problem"]
    assert (problem["data"]["dataset"], problem["feature_groups"]) == (dataset, "columns")

    page.get_by_role("link", name="Uploads").click()
    page.get_by_role("row", name="kept.csv").get_by_role("button", name="Delete").click()
    expect(page.get_by_role("row", name="kept.csv")).to_have_count(0)
    assert api.get(f"/v1/datasets/{dataset}").status_code == 404
    page.goto("/#/")
    expect(page.get_by_text("kept.csv has been deleted")).to_be_visible()


@pytest.mark.slow
def test_an_old_job_can_be_reached(page, api, table):
    data = {"dataset": api.upload(table)["id"], "target": "price"}
    request = {"name": "The oldest", "problem": {"type": "elastic_net", "data": data}}
    api.wait(api.post("/v1/jobs", json=request).json()["id"])
    for _ in range(200):
        last = api.submit({"type": "quadratic_program", "P": [[2]], "q": [-4]})
    api.wait(last)
    page.goto("/#/work")
    page.get_by_role("button", name="Show older ones").first.click()
    expect(page.get_by_role("row", name="The oldest")).to_contain_text("R² 1 in training")


def test_solve_waits_for_a_hint_and_never_ignores_one(erring_page, api, table):
    page = erring_page
    page.goto("/")
    choose(page, table)
    unfold(page, "How to read it")
    field(page, "categorical").fill("roms")
    field(page, "categorical").press("Enter")
    expect(page.get_by_text("houses.csv was refused")).to_be_visible()
    press(page, "Solve")
    expect(page.get_by_text("has not been read as")).to_be_visible()
    field(page, "categorical").fill("rooms")
    solved(page, api)
    job = page.url
    assert "rooms=1" in api.result(job.split("/")[-1])["feature_names"]

    page.get_by_role("link", name="New problem").click()
    expect(field(page, "categorical")).to_have_value("")
    page.goto(job)
    press(page, "Change and run again")
    expect(field(page, "categorical")).to_have_value("rooms")


def test_an_upload_goes_on_while_another_view_is_open(page, api, table, tmp_path):
    houses(40).to_csv(tmp_path / "fewer.csv", index=False)
    page.goto("/")
    choose(page, table)
    held = []
    page.route("**/v1/datasets", lambda route: held.append(route))
    field(page, "file").set_input_files(tmp_path / "fewer.csv")
    page.get_by_role("link", name="All work").click()
    expect(page.get_by_role("heading", name="All work")).to_be_visible()
    page.go_back()
    expect(page.get_by_text("Reading the file")).to_be_visible()
    held[0].continue_()
    dataset = solved(page, api)["problem"]["data"]["dataset"]
    assert api.read(f"/v1/datasets/{dataset}")["name"] == "fewer.csv"


def test_what_no_control_holds_is_shown_and_can_be_dropped(page, api, tmp_path):
    model = "Maximize\n x\nSubject To\n wood: x <= {}\nEnd\n"
    first = api.solve({"type": "quadratic_program", "model": {"text": model.format(10)}})["id"]
    changes = {"changes": {"upper": {"wood": 15}}}
    page.goto(f"/#/jobs/{api.post(f'/v1/jobs/{first}/rerun', json=changes).json()['id']}")
    press(page, "Change and run again")
    (tmp_path / "more.lp").write_text(model.format(99))
    choose(page, tmp_path / "more.lp")
    press(page, "Drop overrides")
    solved(page, api)
    expect(page.get_by_text("The best objective is 99.")).to_be_visible()


def test_a_file_takes_the_place_of_an_examples_arrays_and_type(page, api, tmp_path):
    (tmp_path / "small.lp").write_text("Maximize\n x\nSubject To\n wood: x <= 7\nEnd\n")
    for example in ("Quadratic program", "Kernel SVM"):
        page.goto("/#/new")
        page.locator(".example", has_text=example).click()
        press(page, "Change and run again")
        choose(page, tmp_path / "small.lp")
        assert solved(page, api)["problem"].keys() == {"type", "model"}


def test_the_column_or_array_that_a_job_picked_is_kept(page, api, table, tmp_path):
    X, y = regression()
    np.savez(tmp_path / "arrays.npz", X=X, y=y, w=-y)
    signal = {"dataset": api.upload(table)["id"], "array": "area"}
    data = {"dataset": api.upload(tmp_path / "arrays.npz")["id"], "target": "w"}
    for problem in (
        {"type": "tv_denoising", "image": signal},
        {"type": "elastic_net", "data": data},
    ):
        page.goto(f"/#/jobs/{api.solve(problem)['id']}")
        press(page, "Change and run again")
        assert solved(page, api)["problem"] == problem
