"""Models of tables with missing values. Their predictions do not depend on how rows are sent."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from solvers import InvalidInput, solve
from tests.samples import regression, saved
from tests.worker.datasets.served import predict, told
from worker.datasets.features.table import Table
from worker.datasets.formats.dispatch import read_file
from worker.datasets.reading import Hints
from worker.datasets.stored import Dataset
from worker.settings import Settings

X, y = regression(40, 3)
X[::7, 0] = X[3, 2] = np.nan
FRAME = pd.DataFrame(np.round(X * [1, 500, 1], 3), columns=["a", "b", "c"])
FRAME = FRAME.assign(kind=["Red", "green", None, "7 up"] * 10, y=np.round(y, 2))
RIDGE = {"type": "elastic_net", "l1": 0, "l2": 1}


def fit(api, content, target="y", kind=RIDGE):
    return api.solve(
        kind | {"data": {"dataset": api.upload(content)["id"], "target": target, "impute": True}}
    )


def by_records(api, model, records):
    return api.post(f"/v1/jobs/{model['id']}/predict", json={"data": {"records": records}}).json()


def test_impute_matches_scikit_learn_and_leaves_with_the_model(api):
    frame = FRAME.assign(y=FRAME.y.mask(FRAME.index == 5))
    model = fit(api, frame.to_csv(index=False))
    rest = FRAME.drop(index=5)
    numbers = SimpleImputer(strategy="median").fit(rest[["a", "b", "c"]])
    dummies = pd.get_dummies(rest.kind, dummy_na=True)
    peer = Ridge(1).fit(np.hstack([numbers.transform(rest[["a", "b", "c"]]), dummies]), rest.y)
    np.testing.assert_allclose(model["solution"]["coef"], peer.coef_, rtol=1e-6)
    np.testing.assert_allclose(model["fills"][:3], numbers.statistics_)
    assert model["encoding"][3]["categories"] == ["7 up", "Red", "green", ""]
    assert told(model, "1 of 40 rows")
    assert told(model, "filled 7 missing values with the median of their column", "'a'")
    assert told(model, "label", "'kind'")


def test_the_refusal_of_a_missing_value_names_impute(api):
    data = {"dataset": api.upload(FRAME.to_csv(index=False))["id"], "target": "y"}
    assert "impute" in api.try_submit(RIDGE | {"data": data}).json()["detail"]
    with pytest.raises(InvalidInput, match="impute"):
        solve(RIDGE | {"data": {"X": X, "y": y}})


def test_each_fold_learns_its_own_fills(api):
    data = {"dataset": api.upload(saved(np.savez, X=X, y=y))["id"], "impute": True}
    body = {"problem": RIDGE | {"data": data}, "vary": {"problem.l2": [1]}, "folds": 4}
    study = api.post("/v1/studies", json=body, headers={"Prefer": "wait=60"}).json()
    peer = make_pipeline(SimpleImputer(strategy="median"), Ridge(1))
    scores = cross_val_score(peer, X, y, cv=KFold(4), scoring="neg_mean_squared_error")
    assert study["path"][0]["score"] == pytest.approx(-scores.mean(), rel=1e-6)


def test_each_rows_fold_survives_dropping(api):
    data = {
        "dataset": api.upload(FRAME.to_csv(index=False))["id"],
        "target": "y",
        "drop_missing": True,
    }
    folds = np.arange(40) // 14
    paths = []
    complete = {"dataset": api.upload(FRAME.dropna().to_csv(index=False))["id"], "target": "y"}
    for rows, each in ((data, folds), (complete, folds[FRAME.dropna().index])):
        body = {
            "problem": RIDGE | {"data": rows},
            "vary": {"problem.l2": [1]},
            "folds": each.tolist(),
        }
        paths.append(
            api.post("/v1/studies", json=body, headers={"Prefer": "wait=60"}).json()["path"]
        )
    assert paths[0][0]["score"] == pytest.approx(paths[1][0]["score"])


CLEAN = FRAME.to_csv(index=False)
WAYS = {
    "as it is": CLEAN,
    "European": FRAME.to_csv(index=False, sep=";", decimal=",").encode("cp1252"),
    "upper case": CLEAN.upper(),
    "UTF-16 with a title": ("Trial 3\n\n" + CLEAN.replace(",", "\t")).encode("utf-16"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n", 3),
    "missing values as NA": FRAME.to_csv(index=False, na_rep="NA"),
    "reordered": FRAME.iloc[:, ::-1].to_csv(),
    "no header": FRAME.to_csv(index=False, header=False),
    "xlsx": saved(FRAME.to_excel, index=False),
    "Parquet": saved(FRAME.to_parquet),
    "JSON": FRAME.to_json(orient="records"),
}


@pytest.fixture(scope="module")
def model(api):
    return fit(api, CLEAN)


@pytest.mark.parametrize("way", WAYS)
def test_a_file_saved_another_way_predicts_and_trains_the_same(api, model, way):
    expected = by_records(api, model, json.loads(FRAME.to_json(orient="records")))
    reply = predict(api, model, WAYS[way])
    np.testing.assert_allclose(reply["predictions"], expected["predictions"], rtol=1e-12)
    assert reply["rmse"] == pytest.approx(expected["rmse"])
    assert fit(api, WAYS[way], 4 if way == "no header" else "y")["objective"] == pytest.approx(
        model["objective"]
    )


def test_one_row_alone_is_read_in_the_models_notation(api):
    header, *rows = ["area;cost;y", "1.500;2.000 €;1,5", "2.500;1.000 €;2,5", "900;3.000 €;4,25"]
    model = fit(api, "\n".join([header, *rows]))
    whole = predict(api, model, "\n".join([header, *rows]))["predictions"]
    for row, expected in zip(rows, whole, strict=True):
        cells = row.split(";")[:2]
        assert predict(api, model, "area;cost\n" + ";".join(cells))["predictions"] == pytest.approx(
            [expected]
        )
        record = dict(zip(("Area", "cost"), cells, strict=True))
        assert by_records(api, model, [record])["predictions"] == pytest.approx([expected])
    assert by_records(api, model, [{"area": 1500, "cost": 2000}])["predictions"] == pytest.approx(
        whole[:1]
    )
    assert "'€'" in by_records(api, model, [{"area": 1, "cost": "$5"}])["detail"]


def test_a_row_that_happens_to_be_a_sum_is_predicted(api, model):
    rows = "a,b,c,kind\n1,2,3,Red\n2,1,1,Red\n3,3,1,Red\n6,6,5,Red\n"
    assert len(predict(api, model, rows)["predictions"]) == 4


@pytest.mark.parametrize(
    ("name", "target", "kind", "types"),
    [
        (
            "AmesHousing.csv",
            "SalePrice",
            "elastic_net",
            {
                "Order": "row_number",
                "PID": "row_number",
                "MS SubClass": "category",
                "Alley": "category",
                "Pool QC": "category",
                "House Style": "category",
                "Bldg Type": "category",
                "Lot Frontage": "number",
                "Garage Yr Blt": "number",
            },
        ),
        (
            "penguins.csv",
            "body_mass_g",
            "elastic_net",
            {"sex": "category", "bill_depth_mm": "number"},
        ),
        (
            "credit.csv",
            "default",
            "logistic_regression",
            {
                "checking_balance": "category",
                "savings_balance": "category",
                "employment_length": "category",
                "amount": "number",
            },
        ),
    ],
)
def test_public_tables(api, public, name, target, kind, types):
    path = public / "tables" / name
    dataset, model = api.upload(path), fit(api, path, target, {"type": kind})
    found = dict(zip(dataset["columns"], dataset["column_types"], strict=True))
    assert {name: found[name] for name in types} == types
    assert set(found.values()) <= {"number", "category", "row_number"}
    assert model["status"] == "converged"
    whole = predict(api, model, path)["scores"]
    header, *lines = path.read_text().splitlines()
    assert len(whole) == len(lines)
    records = json.loads(
        pd.read_csv(path, keep_default_na=False, na_values=["", "NA"]).to_json(orient="records")
    )
    np.testing.assert_allclose(by_records(api, model, records)["scores"], whole, rtol=1e-9)
    for row in (0, 3, 11, len(lines) - 1):
        assert predict(api, model, f"{header}\n{lines[row]}\n")["scores"] == pytest.approx(
            [whole[row]]
        )
        assert by_records(api, model, [records[row]])["scores"] == pytest.approx([whole[row]])


def random_file(rng):
    """A table's numbers, and its text in a random dialect."""
    rows, width = rng.integers(3, 30), rng.integers(2, 6)
    places = rng.choice([0, 1, 2, 4], width)
    values = rng.normal(size=(rows, width)) * 10.0 ** rng.integers(1, 7, width)
    values = np.column_stack([column.round(p) for column, p in zip(values.T, places, strict=True)])
    notations = [(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]
    decimal, group = notations[rng.integers(len(notations))]
    forms = rng.choice(["{}", "{}", "{} €", "EUR {}", "{} kg"], width)
    brackets = rng.random() < 0.2

    def cell(value, column):
        digits = f"{abs(value):,.{places[column]}f}"
        digits = digits.translate(str.maketrans({",": group, ".": decimal}))
        text = forms[column].format(digits)
        if value >= 0:
            return text
        return f"({text})" if brackets else f"-{text}"

    frame = pd.DataFrame(
        [[cell(v, j) for j, v in enumerate(row)] for row in values],
        columns=[f"größe {j}" for j in range(width)],
    )
    frame["label"] = rng.choice(["a b", 'say "x"', "one, two", "x;y"], rows)
    separator = str(rng.choice([",", ";", "\t", "|"]))
    text = frame.to_csv(
        index=False,
        sep=separator,
        quoting=int(rng.choice([0, 1])),
        lineterminator=str(rng.choice(["\n", "\r\n"])),
    )
    text = (
        rng.choice(["", "Figures for 2024\n\n"])
        + text
        + rng.choice(["", "\n\n", "\nSource: made up\n"])
    )
    return values, text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.slow
def test_random_dialects_give_the_same_numbers_or_a_named_cause(tmp_path):
    refused = 0
    for seed in range(300):
        values, content = random_file(np.random.default_rng(seed))
        (tmp_path / "file").write_bytes(content)
        try:
            read_file(tmp_path / "file", tmp_path / "bundle", Hints(), Settings())
        except InvalidInput as error:
            assert "`decimal`" in error.reason, seed
            refused += 1
            continue
        table = Table(Dataset(tmp_path / "bundle"))
        if table.manifest.decimal is None and any(
            one.field == "decimal" for one in table.manifest.guesses
        ):
            refused += 1  # nothing in the file shows its mark, and the guess is told
        else:
            np.testing.assert_array_equal(table.values[:, :-1], values, err_msg=str(seed))
    assert refused < 15


def test_digits_name_a_column_of_a_matrix_as_they_do_in_training(api):
    x, offset = np.arange(6.0), np.arange(6.0) ** 2
    matrix = np.column_stack([x, offset, 2 * x + offset])
    data = {"dataset": api.upload(saved(np.save, matrix))["id"], "target": "2", "offset": "1"}
    model = api.solve({"type": "elastic_net", "l1": 0, "data": data})
    data["dataset"] = api.upload(saved(np.save, matrix + np.array([0, 0, 3])))["id"]
    reply = api.post(f"/v1/jobs/{model['id']}/predict", json={"data": data}).json()
    assert reply["predictions"] == pytest.approx(matrix[:, 2], abs=1e-4)
    assert reply["rmse"] == pytest.approx(3, abs=1e-4)


@pytest.mark.parametrize("form", ["dense", "sparse", "npz"])
def test_drop_missing_skips_rows_of_arrays(api, form):
    """The model predicts 2x plus the offset. Rows 1 and 4 lack x, and row 2 lacks its offset."""
    training = api.upload("x,o,y\n1,1,3\n2,0,4\n4,2,10\n")["id"]
    data = {"dataset": training, "target": "y", "offset": "o"}
    model = api.solve({"type": "elastic_net", "l1": 0, "data": data})
    rows = [[1], [None], [3], [4], [None]]
    targets = [15, 0, 0, None, 0]
    data = {"X": rows, "y": targets}
    if form == "sparse":
        content = saved(sparse.save_npz, sparse.csc_array(np.array(rows, float)))
        data["X"] = {"dataset": api.upload(content)["id"]}
    elif form == "npz":
        content = saved(np.savez, X=np.array(rows, float), y=np.array(targets, float))
        data = {"dataset": api.upload(content)["id"], "target": "y"}
    body = {"data": data | {"offset": [10, 20, None, 40, 50], "drop_missing": True}}

    reply = api.post(f"/v1/jobs/{model['id']}/predict", json=body).json()
    assert reply["rows"] == [0, 3]
    assert reply["predictions"] == pytest.approx([12, 48])
    assert reply["rmse"] == pytest.approx(3)
    text = api.post(f"/v1/jobs/{model['id']}/predict.csv", json=body).text
    table = pd.read_csv(io.StringIO(text))
    assert table["row"].tolist() == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(table["prediction"], [12, np.nan, np.nan, 48, np.nan], rtol=1e-6)


def test_drop_missing_keeps_the_rows_of_an_array_that_impute_fills(api):
    model = fit(api, "x,y\n1,2\n2,4\n4,8\n", kind={"type": "elastic_net", "l1": 0})
    content = saved(np.save, np.array([[np.inf], [np.nan], [3]]))
    data = {"dataset": api.upload(content)["id"], "drop_missing": True}
    reply = api.post(f"/v1/jobs/{model['id']}/predict", json={"data": data}).json()
    assert reply["rows"] == [1, 2]
    assert reply["predictions"] == pytest.approx([4, 6])
