"""The figures on the page are current, whole and read the right way round."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from scipy.io import savemat

from tests.samples import TINY
from tests.service.page.steps import choose, field, houses, press, solved, unfold

BUDGET = """Maximize
 gain: 0.05 bonds + 0.08 stocks + 1000000 plant
Subject To
 budget: bonds + stocks + 5000000 plant <= 2500123456.78
 nearly: bonds + stocks + 5000000 plant <= 2500123458.28
 risk: stocks <= 123456.78
 one_plant: plant <= 0.75
End
"""


def open_model(page, api, table, target, **settings):
    data = {"dataset": api.upload(table.to_csv(index=False).encode())["id"], "target": target}
    result = api.solve({"type": "elastic_net", "data": data} | settings)
    page.goto(f"/#/jobs/{result['id']}")
    return result


def cells(page, row):
    return page.get_by_role("row").filter(has=page.get_by_role("cell", name=row, exact=True))


def test_predictions_are_never_those_of_an_earlier_file(erring_page, api, tmp_path):
    page, path = erring_page, tmp_path / "new.csv"
    open_model(page, api, houses()[["area", "rooms", "price"]], "price", l1=0)
    shown = page.locator(".predictions tbody td")
    path.write_text("area,rooms\n100,2\n")
    field(page, "rows").set_input_files(path)
    expect(shown).to_have_text(["1", "110000"])
    assert field(page, "rows").input_value() == ""  # So the browser reports the same file again.
    path.write_text("area,rooms\n13835.905,1\n")
    field(page, "rows").set_input_files(path)
    expect(shown).to_have_text(["1", "13840905"])

    path.write_text("area\trooms\n39,500\t2\n")
    field(page, "rows").set_input_files(path)
    expect(page.locator(".predictions")).to_contain_text("Read '39,500' with . as the decimal")
    path.write_text("area\trooms\n39,500\t2\n41,250\t3\n")
    field(page, "rows").set_input_files(path)
    expect(page.locator("main .error", has_text="decimal")).to_be_visible()
    expect(page.locator(".predictions")).to_be_empty()
    unfold(page, "How to read it")
    field(page, "decimal").select_option(label=",")
    expect(shown).to_have_text(["1", "49500", "2", "56250"])


def test_one_row_of_a_wide_model(page, api):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, 70))).add_prefix("x")
    table["colour"] = rng.choice(["red", "blue"], 200)
    result = open_model(page, api, table.assign(y=10 * table["x3"]), "y", l1=100)
    unfold(page, "Or type one row")
    expect(page.get_by_text("uses these 1 of its 71 columns")).to_be_visible()
    field(page, "x3").fill("39,5")
    field(page, "x3").press("Enter")
    expected = 39.5 * result["solution"]["coef"][3] + result["solution"]["intercept"]
    expect(page.locator(".predictions tbody td")).to_have_text(["1", f"{expected:.5g}"])
    field(page, "x3").fill("40")
    expect(page.locator(".predictions")).to_be_empty()


def test_numbers_are_read_with_either_decimal_mark(page):
    expected = {
        **{"39,5": 39.5, "0,125": 0.125, "-1,5e3": -1500, "1.234": 1.234, ".5": 0.5},
        **{"1,234.5": 1234.5, "1.234,5": 1234.5, "1,234,567": 1234567, "1 234,56": 1234.56},
        **dict.fromkeys(["1,234", "1,2,3", "3 5", "0x10", "1e999", "12 kg"]),
    }
    page.goto("/")
    script = """async (texts) => {
      const { toNumber } = await import("./static/numbers.js");
      return texts.map((text) => { try { return toNumber(text); } catch { return null; } });
    }"""
    assert page.evaluate(script, list(expected)) == list(expected.values())


def test_a_classifier_says_how_to_read_it(page, api):
    table = houses()[["area", "sold"]].assign(roof="tile")
    table.loc[table["area"].idxmax(), ["sold", "roof"]] = "no", "thatch"
    result = open_model(page, api, table, "sold", type="logistic_regression", l1=0.01)
    assert result["solution"]["coef"][0] > 0
    expect(page.get_by_text("A positive value favours yes, and a negative one no.")).to_be_visible()
    expect(page.get_by_text(re.compile(r"only a few rows: roof=\w+ \(1 row\)"))).to_be_visible()
    counts = map(str, result["confusion"][0])
    expect(page.locator("h3:text('Confusion') + div tbody tr").first.locator("td")).to_have_text(
        ["no", *counts]
    )


def test_a_programs_figures_are_whole(page, api, tmp_path):
    (tmp_path / "budget.lp").write_text(BUDGET)
    page.goto("/")
    choose(page, tmp_path / "budget.lp")
    solved(page, api)
    expect(cells(page, "stocks").locator("td").nth(1)).to_have_text("123456.78")
    expect(cells(page, "plant").locator("td").nth(1)).to_have_text("0.75")
    expect(cells(page, "risk").locator("td")).to_have_text(
        ["risk", "123456.78", "–", "123456.78", "0", "0.03"]
    )
    expect(cells(page, "nearly").locator("td").nth(4)).to_have_text("1.5")


def test_a_long_table_says_that_it_is_cut_and_can_be_searched(page, api, tmp_path):
    arrays = {"P": np.eye(300), "q": -np.arange(300.0), "A": np.ones((1, 300)), "u": 1e6}
    savemat(tmp_path / "program.mat", arrays)
    page.goto("/")
    choose(page, tmp_path / "program.mat")
    assert solved(page, api)["problem"]["type"] == "quadratic_program"
    expect(page.get_by_text("the first 200 of 300 variables")).to_be_visible()
    field(page, "variables").fill("299")
    expect(page.locator("tbody").first.locator("td")).to_have_text(["299", "299", "–", "–", "0"])


@pytest.mark.slow
def test_a_running_comparison_is_drawn_and_keeps_its_table(page, api):
    image = np.random.default_rng(0).integers(256, size=(100, 100)).tolist()
    request = {
        "problem": {"type": "tv_denoising", "image": image, "weight": 50},
        "solver": {"penalty": 1e-7, "tol": 1e-15, "max_iterations": 10**9, "stop": "gap"},
        "vary": {"solver.method": ["vanilla", "relaxed"]},
    }
    page.goto(f"/#/studies/{api.post('/v1/studies', json=request).json()['id']}")
    link = page.get_by_role("link", name="vanilla", exact=True).element_handle()
    expect(page.get_by_role("img", name="The runs compared")).to_be_visible()
    press(page, "Cancel")
    expect(page.locator("main .badge").first).to_have_text("cancelled")
    assert link.evaluate("(element) => element.isConnected")


def test_a_study_shows_the_steps_of_a_searchs_stages(page, api):
    search = TINY | {"l1": "auto", "cv": {"folds": 3}}
    request = {"problem": search, "vary": {"problem.l2": [0.1, 0.2]}}
    study = api.post("/v1/studies", json=request, headers={"Prefer": "wait=60"}).json()
    result = study["runs"][0]["result"]
    page.goto(f"/#/studies/{study['id']}")
    steps = page.locator("main tr").nth(1).locator("td, th").nth(2)
    expect(steps).to_have_text(str(sum(stage["steps"] for stage in result["stages"])))

    result.update(stages=[], iterations=7, polish_steps=2)  # as an old release stored it
    page.route(
        lambda url: url.split("?")[0].endswith(f"/v1/studies/{study['id']}"),
        lambda route: route.fulfill(json=study),
    )
    page.reload()
    expect(steps).to_have_text("9")
