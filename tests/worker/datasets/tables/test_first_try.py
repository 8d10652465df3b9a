"""An ordinary table is fitted with only a target and `impute`, and read as a person reads it."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.samples import REFERENCE, saved
from tests.worker.datasets.served import predict, told

TABLES = REFERENCE / "tables"
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": RNG.normal(size=60).round(2), "y": RNG.normal(size=60).round(2)})
FRAME["y"] += FRAME.x
AMOUNTS = RNG.uniform(1, 99, 60).round(1).astype(object)


def fit(api, content, target="y", hints=None, **data):
    """Fits a model to a table, and checks that it can predict that same table."""
    content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    dataset = api.upload(content, **hints or {})
    kind = "logistic_regression" if target in dataset["labels"] else "elastic_net"
    data = {"dataset": dataset["id"], "target": target, "impute": True} | data
    result = api.solve({"type": kind, "data": data, "l1": 0, "l2": 1e-3})
    again = predict(api, result, content)
    assert len(again["predictions"]) == dataset["shape"][0] and not told(again, "never saw")
    types = dict(zip(dataset["columns"], dataset["column_types"], strict=True))
    return result | {"dataset": dataset, "types": types, "rmse": again.get("rmse")}


def among(numbers, words):
    """The numbers, with one of the words in place of every third."""
    return [words[i // 3 % len(words)] if i % 3 == 0 else one for i, one in enumerate(numbers)]


@pytest.mark.parametrize(
    ("name", "target", "features"),
    [
        ("row_labels.csv", "low", ["age", "weight"]),
        ("word_level.csv", "saved", ["deck=1", "deck=2", "deck=3", "deck=Crew", "age"]),
        ("marker_rows.csv", "per_1000", ["zone=north", "zone=south", "staff", "error"]),
        ("codes.csv", "survived", ["age", "fare"]),
        (
            "bands.csv",
            "spend",
            [*(f"age_band={b}" for b in ("18 - 29", "30 - 44", "45 - 59", 60)), "visits"],
        ),
        ("sparse_marker.csv", "share_all", ["force", "share_small"]),
        ("excel_error.csv", "per_unit", ["cost", "units"]),
        ("thousands.csv", "schools", ["pupils", "teachers"]),
        ("ragged_top.csv", "south", ["north"]),
        ("short_dates.csv", "miles", ["stops"]),
        ("two_indices.parquet", "y", ["x"]),
        ("year_header.csv", "2021", ["Series=Rural share", "2019", "2020"]),
    ],
)
def test_the_known_files(api, name, target, features):
    result = fit(api, TABLES / name, target)
    assert (result["dataset"]["shape"][0], result["feature_names"]) == (12, features)
    if name == "thousands.csv":
        assert result["dataset"]["preview"][0][1] == 46428 and told(result, "`decimal`")
    if name == "excel_error.csv":
        assert told(result, "Left out 1 of 12")


def test_a_survey_and_versions(api):
    survey = fit(api, TABLES / "survey_header.csv", "Do you cycle?")
    assert (survey["dataset"]["shape"][0], survey["classes"]) == (12, ["No", "Yes"])
    model = fit(api, TABLES / "versions.csv", "faults", {"categorical": "version"})
    first, second = predict(api, model, TABLES / "versions_new.csv")["predictions"]
    assert second - first == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize("rows", [2, 400_000])
def test_a_label_is_matched_by_its_text(api, rows):
    table = pd.DataFrame({"v": ["1.2", "1.20", "2.5", "4.0"] * 3, "y": [1, 2, 3.5, 3.5] * 3})
    model = fit(api, table, hints={"categorical": "v"})
    reply = predict(api, model, "v,other\n" + "1.20,0\n1.2,0\n2.50,0\n4,0\n" * (rows // 2))
    assert reply["predictions"][:4] == pytest.approx([2, 1, 2.5, 3.5], abs=0.01)
    assert told(reply, "never saw", "'2.50'")


@pytest.mark.parametrize(
    "marker",
    ["**", "..", "...", "ND", "n.d.", "N.A.", ":", "(X)", "\\N", "#REF!", "#NAME?", "#WERT!"],
)
@pytest.mark.parametrize("count", [2, 45])
def test_markers_are_missing_values_among_numbers_from_the_first_row(api, marker, count):
    cells = [marker] * count + [*AMOUNTS[count:]]
    start = [marker] * 2
    columns = {"a": cells, "b": [*start, *AMOUNTS[:58]], "y": [*start, *FRAME.y[2:]]}
    result = fit(api, pd.DataFrame(columns).assign(kind=["p", "q"] * 30))
    assert result["dataset"]["shape"] == [60, 4]
    assert result["feature_names"] == ["a", "b", "kind=p", "kind=q"]


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["1", "2", "Staff", "3"], None),
        (["0", "1", "2", "3+"], None),
        (["4", "6", "rotary", "8", "4", "4"], None),
        (["<18", "18-64", "65"], None),
        (["4", "f", "r"], None),
        (["*", "**", "***"], None),
        (["ND", "SD", "NY"], None),
        (["red", "#VALUE!", "blue", "..", "n.d."], ["blue", "red", "(missing)"]),
        (["Detected", "ND"], None),
        (["*", "**", "ns"], None),
        (["*", "", ""], ["*", "(missing)"]),
    ],
)
def test_a_few_repeated_labels_are_a_category(api, cells, labels):
    result = fit(api, FRAME.assign(z=cells * (60 // len(cells))))
    assert result["feature_names"][1:] == [f"z={one}" for one in labels or sorted(set(cells))]


@pytest.mark.parametrize("word", ["retired", "unknown", "<5", "100 or more"])
@pytest.mark.parametrize("most", [False, True])
def test_a_frequent_word_is_not_the_median(api, word, most):
    worded = (np.arange(60) % 3 == 0) != most
    frame = FRAME.assign(z=np.where(worded, word, AMOUNTS), y=FRAME.y + 50 * worded)
    result = fit(api, frame)
    assert result["feature_names"] == ["x", "z", f"z={word}"] and not told(result, "median")
    assert result["solution"]["coef"][2] == pytest.approx(50, abs=1) and result["rmse"] < 1.5


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("InvoiceNo", [f"C{536000 + i}" if i % 20 == 0 else 536000 + i // 2 for i in range(60)]),
        ("ref", among(range(88000, 88060), [f"STON/O2. {i}" for i in range(20)])),
        ("parcel", among(range(88000, 88060), [f"X-{i}77" for i in range(20)])),
        ("ticket", [(7919 * i) % 90000 + 10000 for i in range(60)]),
        ("mass", [f"{i} {'kg' if i % 2 else 'g'}" for i in range(60)]),
        ("odd", among(AMOUNTS, [f"{i}.1.2" for i in range(20)])),
        ("rownames", [*range(80, 120), *range(3, 43, 2)]),
        ("row.names", RNG.permutation(60)),
        ("Obs", np.arange(60) * 3),
        ("No.", np.arange(60) ** 2),
        ("Case", np.arange(60) * 2 + 1),
    ],
)
def test_an_odd_column_is_left_out_with_its_override(api, name, cells):
    result = fit(api, FRAME.assign(**{name: cells}))
    assert result["feature_names"] == ["x"] and told(result, repr(name), "overrides")


@pytest.mark.parametrize("cell", ["1.2.3", "12x", "inf", "1e999"])
def test_one_unreadable_cell_is_a_missing_value(api, cell):
    result = fit(api, FRAME.assign(z=[*AMOUNTS[:59], cell]))
    assert result["feature_names"] == ["x", "z"] and told(result, "filled 1 missing value with")


@pytest.mark.parametrize("save", ["to_csv", "to_parquet", "to_feather"])
def test_every_level_of_an_index(api, save):
    frame = FRAME.set_axis(pd.MultiIndex.from_product([range(3), range(4), range(5)]))
    frame = frame.reset_index() if save == "to_feather" else frame
    assert fit(api, saved(getattr(frame, save)))["feature_names"] == ["x"]


def test_a_column_that_gives_the_target_away(api):
    labelled = FRAME.assign(y=np.where(FRAME.y > 0, "up", "down"))
    assert not fit(api, labelled.assign(z=AMOUNTS))["warnings"]
    for frame in (
        labelled.assign(z=FRAME.y * 3),
        labelled.assign(z=np.select([FRAME.y > 1, FRAME.y > 0], ["a", "c"], "b")),
        FRAME.assign(z=FRAME.y * 2.54),
        FRAME.assign(z=np.exp(FRAME.y)),
    ):
        assert told(fit(api, frame), "gives the target away: 'z'.")


BODY = "".join(f"{90 + i},{'ny'[i % 2]},{'abc'[i % 3]},{i * i % 7}.5\n" for i in range(30))


@pytest.mark.parametrize(
    ("top", "first"),
    [
        ("id,Rides?,Home,Age\n,Response,Response,Open-Ended Response\n", "id"),
        ("id,Q1,Q2,Q3\nResponse ID,Do you ride?,Where do you live?,How old are you?\n", "id"),
        ("id,Q1,Q2,Q3\n,Pick one,Pick one,\n", "id"),
        ("id,rides,home,2020\n", "id"),
        ("", "0"),
    ],
)
def test_headers(api, top, first):
    dataset = api.upload(top + BODY)
    assert (dataset["shape"], dataset["columns"][0]) == ([30, 4], first)


def test_rows_that_only_look_like_headers(api):
    for start in ("**,n,a,ND\n", "unknown,y,b,missing\n"):
        assert api.upload(start + BODY)["shape"][0] == 31
        assert api.upload("id,rides,home,age\n" + start + BODY)["shape"][0] == 31
    words = pd.DataFrame({"deck": ["upper", "lower"] * 9, "y": ["no", "no", "yes"] * 6})
    assert api.upload(words.to_csv())["columns"][1:] == ["deck", "y"]
    years = "Land;1990;2000;2010\n" + "".join(f"L{i};;{i},5;{i * i}\n" for i in range(9))
    assert api.upload(years)["columns"] == ["Land", "1990", "2000", "2010"]


@pytest.mark.parametrize("full", [slice(0, 3), slice(5, 6), slice(0, 50), slice(0, 200_000)])
def test_rows_may_leave_out_their_last_cells(api, full):
    lines = [f"{i % 7},{i % 11}.5" for i in range(full.stop + 40)]
    lines[full] = [f"{line},9" for line in lines[full]]
    dataset = api.upload("\n".join(["a,b,c", *lines]))
    assert (dataset["shape"], dataset["columns"]) == ([len(lines), 3], ["a", "b", "c"])
    data = {"dataset": dataset["id"], "target": "c", "impute": True}
    short = len(lines) - len(lines[full])
    assert told(api.solve({"type": "elastic_net", "data": data}), f"Left out {short} of")
    lines[-5] += ",1,2"
    assert f"data row {len(lines) - 4} " in api.try_upload("\n".join(["a,b,c", *lines])).text


@pytest.mark.parametrize(
    ("separator", "cells"),
    [(",", ['"6,718"', "776"]), (";", ["6.718", "776"]), ("\t", ["6,718", "120"])],
)
def test_thousands_beside_hundreds(api, separator, cells):
    lines = [f"n{separator}y", *(f"{cells[i % 2]}{separator}{9 - i % 2 + i}" for i in range(6))]
    result = fit(api, "\n".join(lines))
    assert result["dataset"]["preview"][0][0] == 6718 and told(result, "thousands", "`decimal`")
    (alone,) = predict(api, result, "\n".join(lines[:2]))["predictions"]
    assert alone == pytest.approx(11, abs=0.01)


@pytest.mark.parametrize(
    ("spelling", "count"),
    [
        *(
            (one, 400)
            for one in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%m.%d.%Y", "%Y%m%d")
        ),
        *((one, 400) for one in ("%b %d, %Y", "%d-%b-%y", "%a, %d %B %Y")),
        *((one, 12_000) for one in ("%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M")),
    ],
)
def test_a_date_is_a_trend_a_month_and_a_weekday(api, spelling, count):
    days = pd.date_range("2021-01-01", "2023-12-31", count)
    y = (
        2 * (days.normalize() - days[0]).days / 365.2425
        + 5 * (days.month == 3)
        + 3 * (days.day_of_week == 6)
    )
    frame = pd.DataFrame({"date": days.strftime(spelling), "y": y})
    for data in ({"features": ["date"]}, {"dates": True}):
        result = fit(api, frame, **data)
        coef = dict(zip(result["feature_names"], result["solution"]["coef"], strict=True))
        assert len(coef) == 1 + 12 + 7 and coef["date trend"] == pytest.approx(2, abs=0.01)
        assert coef["date month=March"] - coef["date month=May"] == pytest.approx(5, abs=0.01)
        assert coef["date weekday=Sunday"] - coef["date weekday=Monday"] == pytest.approx(
            3, abs=0.01
        )
    record = {"date": pd.Timestamp("2024-03-10").strftime(spelling)}
    reply = api.post(f"/v1/jobs/{result['id']}/predict", json={"data": {"records": [record]}})
    assert reply.json()["predictions"] == pytest.approx([2 * 3.187 + 8], abs=0.02)


@pytest.mark.parametrize(
    ("cells", "features"),
    [
        (["14-Nov", "3-Dec", "22 Nov"], ["day month=November", "day month=December"]),
        (["Nov-14", "Nov-15", ""], ["day trend"]),
        (["09:30", "17:45", "12:00"], []),
    ],
)
def test_a_date_has_only_the_parts_that_vary(api, cells, features):
    result = fit(api, FRAME.assign(day=cells * 20), dates=True)
    assert (result["types"]["day"], result["feature_names"][1:]) == ("date", features)


def test_an_open_order_of_day_and_month_is_told(api):
    frame = FRAME.assign(day=["01/02/2024", "01/03/2024"] * 30)
    assert told(fit(api, frame, dates=True), "month first", "`day_first`")
    assert (
        "day month=March"
        in fit(api, frame, hints={"day_first": "true"}, dates=True)["feature_names"]
    )


def test_notes_are_few_and_true(api):
    columns = {f"c{i}": ["a", "b", "Total Bilirubin"] * 20 for i in range(150)}
    columns |= {f"p{i}": [f"{one}%" for one in AMOUNTS[:59]] + [""] for i in range(150)}
    result = fit(api, pd.concat([pd.DataFrame(columns), FRAME], axis=1))
    for texts in (result["dataset"]["notes"], result["warnings"]):
        assert len(texts) <= 5 and not any("total" in text or "sum up" in text for text in texts)
    assert told(result, "'p0'", "'p1'", "129 more")


@pytest.mark.parametrize(
    ("name", "cells", "settings", "kind", "other"),
    [
        ("children", [0, 1, 2, 3], [], "elastic_net", "categorical=children"),
        ("y", [0, 0, 0, 1, 1, 2], [], "elastic_net", "categorical=y"),
        ("children", [0, 1, 2, 3], ["categorical=children"], "logistic_regression", "--problem"),
        ("race_wins", [0, 0, 1, 2, 5], [], "elastic_net", "categorical="),
        ("wine_class", [1, 2, 3], [], "logistic_regression", "loss=squared"),
        ("claims", [0, 1], ["loss=poisson"], "elastic_net", "a loss was set"),
    ],
)
@pytest.mark.slow
def test_the_commands_choice(server, tmp_path, name, cells, settings, kind, other):
    days = pd.date_range("2024-01-01", periods=60)
    frame = pd.DataFrame({"x": FRAME.x, "day": days, name: cells * (60 // len(cells))})
    frame.to_csv(tmp_path / "t.csv", index=False)
    command = [sys.executable, "-m", "aradmm", "solve", "t.csv", "--target", name]
    command += ["--url", server.url, *(f"--set={one}" for one in settings)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and f"Solving {kind}," in done.stderr and other in done.stderr
    assert "'day' holds dates" in done.stdout


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "Counts;by;day\n\n" + text,
        lambda text: text.replace("\n", ";\n"),
        lambda text: f"```\n{text}```\n",
    ],
)
def test_short_rows_beside_other_oddities(api, change):
    dataset = api.upload(change((TABLES / "ragged_top.csv").read_text()))
    assert (dataset["shape"][0], dataset["columns"][:3]) == (12, ["day", "north", "south"])


PEOPLE = "".join(
    f"P{i},{['Sales', 'IT'][i % 2]},{'ab'[i % 3 // 2]},{i}.5,{i % 5}\n" for i in range(12)
)


@pytest.mark.parametrize(
    "row", ["Al,Board,c,,", "Al,Board,c,4.5,1", "Al,IT,a,x,x", "Al,Board,c,<0.5,BDL", "#N/A,IT,a,4"]
)
def test_an_unusual_row_is_kept(api, row):
    lines = ["name,dept,site,pay,years", row, *PEOPLE.splitlines(), row]
    assert api.upload("\n".join(lines))["shape"] == [14, 5]
    if "4.5" in row:
        assert api.upload(f"{row}\n{PEOPLE}")["shape"] == [13, 5]


def test_a_short_last_row_is_no_footnote(api):
    table = f"name,dept,site,pay,years\n{PEOPLE}Jo,IT,a,1.5\n"
    assert "data row 13" in api.try_upload(table).json()["detail"]
    assert api.upload(f"{table}Mary Ann Lee,IT,a\n")["shape"] == [14, 5]
    assert api.upload(f"{table}Al,IT\nFigures are provisional, see annex")["shape"] == [14, 5]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("sales_per_day", RNG.integers(33000, 50000, 60)),
        ("index", RNG.permutation(60) + 90),
        ("ticket", RNG.permutation(60) + 9),
    ],
)
def test_a_quantity_under_a_suspicious_name_is_kept(api, name, cells):
    assert fit(api, FRAME.assign(**{name: cells}), dates=True)["feature_names"] == ["x", name]


def test_an_index_of_groups_or_of_dates(api):
    grouped = FRAME.set_axis(pd.MultiIndex.from_product([[*"ab"], range(30)], names=["g", None]))
    for content in (grouped.to_csv(), grouped.reset_index()):
        assert fit(api, content)["feature_names"] == ["g=a", "g=b", "x"]
    dated = FRAME.set_axis(pd.date_range("2021-01-01", periods=60)).to_csv()
    assert fit(api, dated)["feature_names"] == ["x"]
    assert "0 trend" in fit(api, dated, dates=True)["feature_names"]


def test_years_of_two_digits_are_told(api):
    born = FRAME.assign(born=[f"15/01/{40 + i}" for i in range(60)], y=FRAME.x + np.arange(60))
    result = fit(api, born, dates=True)
    assert result["solution"]["coef"][1] == pytest.approx(1, abs=0.01) and told(result, "1940")


def test_a_word_with_a_unit_predicts_alone(api):
    model = fit(api, FRAME.assign(z=among(AMOUNTS, ["1.2K", "3.4M"])))
    both = predict(api, model, "x,z\n0,1.2K\n0,5\n0,7\n")["predictions"]
    assert predict(api, model, "x,z\n0,1.2K\n")["predictions"] == both[:1]


@pytest.mark.parametrize("years", [(2019, 2020, 2021), (2010, 2000, 1990, 1980)])
def test_years_above_amounts_that_look_like_years(api, years):
    calories = np.random.default_rng(0).integers(1800, 2100, (20, len(years)))
    table = pd.DataFrame(calories, columns=years)
    assert api.upload(table.to_csv(index=False))["columns"] == list(map(str, years))
    assert api.upload(table.to_csv(index=False, header=False))["shape"][0] == 20
    terms = pd.DataFrame(np.add.outer(range(20), years))
    assert api.upload(terms.to_csv(index=False, header=False))["shape"][0] == 20
