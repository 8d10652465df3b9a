"""Identifiers and text come back from `predict.csv` as they were sent, and stay apart as labels."""

import csv
import io
import json
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from aradmm import Client
from tests.samples import saved

LONG = 1234567890123456789
IDS = [LONG, LONG + 1, None, -LONG, 2**53 + 1, 7]
HUGE = [2**64 - 1, 2**64 - 2, None, 2**63, 1, 2]
BEYOND = [10**30 + 1, 10**30 + 2, None, -(10**25) - 1, 1, 2]
CODES = ["007", "01", "", "+4915112345678", "12E4", "1700000000.123456789"]
TEXTS = ["e\u0301", "x" * 300, "", "a;b", 'say "so"', "plain"]


@pytest.fixture(scope="module")
def model(api):
    """It predicts 2x."""
    dataset = api.upload(b"x,y\n1,2\n2,4\n4,8\n")["id"]
    return api.solve({"type": "elastic_net", "l1": 0, "data": {"dataset": dataset, "target": "y"}})


def columns_of(response):
    assert response.status_code == 200, response.text
    names, *rows = csv.reader(io.StringIO(response.text, newline=""))
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


def predicted(api, job, **data):
    return columns_of(api.post(f"/v1/jobs/{job['id']}/predict.csv", json={"data": data}))


def spelled(cells):
    return ["" if cell is None else str(cell) for cell in cells]


def as_records(ids):
    return [{"ref": one, "x": row} for row, one in enumerate(ids)]


def as_csv(ids):
    return pd.DataFrame(as_records(spelled(ids))).to_csv(index=False).encode()


def as_json(ids):
    return json.dumps(as_records(ids)).encode()


def as_json_lines(ids):
    return "\n".join(map(json.dumps, as_records(ids))).encode()


def as_xlsx(ids):
    return saved(lambda file: pd.DataFrame(as_records(ids)).to_excel(file, index=False))


def as_arff(ids):
    rows = "".join(f"{one or '?'},{row}\n" for row, one in enumerate(ids))
    return f"@relation r\n@attribute ref numeric\n@attribute x real\n@data\n{rows}".encode()


def as_parquet(kind):
    def write(ids):
        table = pa.table({"ref": pa.array(ids, kind), "x": range(len(ids))})
        return saved(lambda file: parquet.write_table(table, file))

    return write


@pytest.mark.parametrize(
    ("write", "ids"),
    [
        (as_csv, IDS),
        (as_csv, BEYOND),
        (as_csv, CODES),
        (as_csv, ["01", "02", "10"]),
        (as_csv, TEXTS),
        (as_json, [*BEYOND, "007"]),
        (as_json_lines, IDS),
        (as_xlsx, spelled(IDS)),
        (as_arff, IDS),
        (as_parquet(pa.int64()), IDS),
        (as_parquet(pa.uint64()), HUGE),
        (as_parquet(pa.decimal128(38, 0)), BEYOND),
        (as_parquet(pa.decimal128(20, 9)), [Decimal("1700000000.123456789"), None]),
        (as_parquet(pa.uuid()), [uuid.UUID(int=2**127 + 1), None]),
    ],
)
def test_a_files_identifiers_come_back(api, model, write, ids):
    table = predicted(api, model, dataset=api.upload(write(ids))["id"])
    assert table["ref"] == spelled(ids)
    assert list(map(float, table["prediction"])) == pytest.approx(2 * np.arange(len(ids)))


def test_more_identifiers_than_a_column_has_labels(api, model):
    """The first batch has few different cells, so labels are made before they are given up."""
    numbers = [row % 50 for row in range(25_000)] + list(range(12_000))
    sent = {
        "code": [f"{number:06}" for number in numbers],
        "name": [f"customer-{number}-{'x' * 60}" for number in numbers],
        "long": [str(LONG + number) for number in numbers],
    }
    content = pd.DataFrame(sent | {"x": 1}).to_csv(index=False).encode()
    table = predicted(api, model, dataset=api.upload(content)["id"])
    assert {name: table[name] for name in sent} == sent


@pytest.mark.parametrize("late", ["007", str(LONG), "+4915112345678", "12E4", "12e2"])
def test_an_identifier_deep_in_a_file_of_plain_numbers(api, model, late):
    ids = ["5"] * 12_000
    ids[3000] = late
    rows = "".join(f"{one},1.{'0' * 400}e0\n" for one in ids)
    table = predicted(api, model, dataset=api.upload(f"ref,x\n{rows}".encode())["id"])
    assert table["ref"] == ids


def test_a_code_deep_in_a_file_before_a_carriage_return(api, model):
    ids = ["5"] * 12_000
    ids[3000] = "007"
    rows = "".join(f"1.{'0' * 400},{one}\r\n" for one in ids)
    table = predicted(api, model, dataset=api.upload(f"x,ref\r\n{rows}".encode())["id"])
    assert table["ref"] == ids


def test_records_come_back_with_every_key(api, model):
    records = [
        {"id": 10**30 + 1, "x": 1, "who": {"code": "007"}},
        {"id": LONG, "x": None},
        {"x": 2.5, "note": " padded "},
    ]
    table = predicted(api, model, records=records, drop_missing=True)
    assert [cell and round(float(cell)) for cell in table.pop("prediction")] == [2, "", 5]
    assert table == {
        "id": [str(10**30 + 1), str(LONG), ""],
        "x": ["1", "", "2.5"],
        "who.code": ["007", "", ""],
        "note": ["", "", " padded "],
    }


def test_identifiers_that_the_file_has_rounded_are_told_of(api):
    frame = pd.DataFrame({"order_id": [LONG + 1000 * row for row in range(4)], "x": [1, 3, 2, 9]})
    notes = api.upload(saved(lambda file: frame.to_excel(file, index=False)))["notes"]
    assert any("last digits may be lost" in note for note in notes)


@pytest.mark.parametrize("first", [LONG, 2**63 - 1, 10**30])
def test_long_integers_stay_apart_as_categories_and_classes(server, first):
    client, labels = Client(server.url), [first, first + 1, first + 2]
    stores = pd.Series(labels * 4, dtype=object if first > LONG else "int64")
    frame = pd.DataFrame({"store": stores, "next": np.roll(stores, -1)})
    data = {"dataset": frame, "target": "next"}
    fit = client.solve({"type": "logistic_regression", "l1": 0.01, "data": data})
    assert fit.classes == labels
    assert fit.feature_names == [f"store={label}" for label in labels]
    reply = fit.job.predict(frame)
    assert reply["predictions"].tolist() == frame["next"].tolist()
    assert (reply["accuracy"], reply["warnings"]) == (1, [])
    reply = fit.job.predict([{"store": first + 1}, {"store": first + 3}])
    assert reply["predictions"].tolist()[0] == first + 2
    assert f"never saw, such as '{first + 3}'" in reply["warnings"][0]


@pytest.mark.parametrize(
    "y",
    [
        np.array([LONG, LONG + 1] * 600),
        np.array([10**30, 10**30 + 1] * 600),
        [-1, 2**63 + 1] * 3,
    ],
    ids=["uploaded", "objects", "signed"],
)
def test_long_integers_stay_apart_in_an_array_of_labels(server, y):
    X = np.arange(len(y))[:, None] % 2
    fit = Client(server.url).solve({"type": "linear_svm", "data": {"X": X, "y": y}})
    assert fit.job.predict([[0], [1]])["predictions"].tolist() == [int(y[0]), int(y[1])]


def test_long_integers_serve_as_groups_and_as_a_quantity(api):
    rows = "".join(f"{LONG + row % 3},{row},{row * 10**18 + 1}\n" for row in range(15))
    data = {"dataset": api.upload(f"user_id,x,y\n{rows}".encode())["id"], "target": "y"}
    cv = {"groups": "user_id", "folds": 3}
    fit = api.solve({"type": "elastic_net", "l1": 0, "data": data, "cv": cv})
    assert fit["solution"]["coef"] == pytest.approx([1e18])


BREAKS = [f"b{mark}=6+6" for mark in ("\r", "\n", "\r\n", "\v", "\f", "\x85", "\u2028", ";", "\t")]
FORMULAS = ["=6+6", "+6+6", "-6+6", "@SUM(6)", "\t=6", "\r=6", " =6", "\u200b=6", "\uff1d6+6"]


def test_text_neither_starts_a_row_nor_runs_as_a_formula(api, model):
    body = {"data": {"records": as_records([*BREAKS, *FORMULAS, "-1.5E3"])}}
    response = api.post(f"/v1/jobs/{model['id']}/predict.csv", json=body)
    assert columns_of(response)["ref"] == [*BREAKS, *(f"'{one}" for one in FORMULAS), "-1.5E3"]
    assert all(f'"{cell}"' in response.text for cell in BREAKS)


def test_a_label_with_a_line_break_stays_in_its_row_of_coefficients(api):
    data = {"dataset": api.upload(as_json(["a", "b\r=6+6"] * 3))["id"], "target": "x"}
    fit = api.solve({"type": "elastic_net", "data": data})
    table = columns_of(api.get(f"/v1/jobs/{fit['id']}/result/coef.csv"))
    assert table["name"] == ["ref=a", "ref=b\r=6+6"]
