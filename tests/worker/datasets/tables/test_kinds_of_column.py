"""Series of dates, amounts with K or M, durations, pandas's own types, and constant targets."""

import json
import struct
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from scipy import io as scipy_io

from aradmm import Client
from tests.aradmm.test_client import command
from tests.samples import saved
from tests.worker.datasets.served import predict, stored, told
from tests.worker.datasets.tables.test_first_try import FRAME, TABLES, fit


def column_of(api, cells):
    """A CSV column's type, and its first cells as they were read."""
    dataset = api.upload(pd.DataFrame({"x": FRAME.x[: len(cells)], "c": cells}).to_csv(index=False))
    return dataset["column_types"][1], [row[1] for row in dataset["preview"]]


def test_the_monthly_file(api):
    result = fit(api, TABLES / "monthly_day_first.csv", "demand", dates=True)
    assert result["quality"]["r2"] > 0.99 and told(result, "day first", "`day_first`")


@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%y"])
@pytest.mark.parametrize("months", [1, 3, 6])
def test_dates_are_read_as_a_regular_series(api, months, form, delimiter):
    days = pd.date_range("1958-02-01", periods=60, freq=f"{months}MS") + pd.Timedelta(days=4)
    frame = pd.DataFrame({"when": days.strftime(form), "y": 1.5 * np.arange(60)})
    frame = frame.sample(50, random_state=0)
    result = fit(api, frame.to_csv(index=False, sep=delimiter), dates=True)
    named = {name for name in result["feature_names"] if "month" in name}
    assert len(named) == 12 // months and result["rmse"] < 0.05


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$8.2M", "$950K", "$1.1B", "$700"], [8.2e6, 950e3, 1.1e9, 700]),
        (["£2m", "(£30k)", "£1bn", "£4m"], [2e6, -30e3, 1e9, 4e6]),
        (["2.5 M€", "30 k€", "4 M€", "12 €"], [2.5e6, 30e3, 4e6, 12]),
        (["950", "1.2K", "3M", "2B"], [950, 1200, 3e6, 2e9]),
        (["950", "1.2k", "14k", "33"], [950, 1200, 14e3, 33]),
        (["1.8m", "1.75", "1.6m", "1.9m"], [1.8, 1.75, 1.6, 1.9]),
        (["300K", "310K", "295K", "280K"], [300, 310, 295, 280]),
        (["$8.2M", "$3.1M", "$4M", "$1M"], [8.2, 3.1, 4, 1]),
    ],
)
def test_multiples_count_where_a_column_has_several(api, cells, values):
    kind, read = column_of(api, cells)
    assert (kind, read) == ("number", pytest.approx(values))


def test_rows_to_predict_may_use_other_multiples(api):
    takings = fit(api, TABLES / "money_suffixes.csv", "takings")
    assert takings["solution"]["coef"] == pytest.approx([9500], rel=0.02)
    model = fit(api, "budget,y\n$1M,1\n$500K,0.5\n$2M,2\n$3M,3\n")
    for cells in ("$4M\n$5M", "$4000K\n$5000K", '"$4,000,000"\n$0.005B'):
        assert predict(api, model, f"budget\n{cells}\n")["predictions"] == pytest.approx([4, 5])
    assert "is in '€m'" in predict(api, model, "budget\n€4M\n€5M\n")["detail"]


@pytest.mark.parametrize(
    "strays", [("Approx. 980", "ca. 1200"), ("1200d", "1350x"), ("12O5", "1I00")]
)
def test_a_few_strays_leave_large_numbers_numbers(api, strays):
    assert column_of(api, [*(1000 + 7 * np.arange(48)), *strays])[0] == "number"


def test_the_command_leaves_out_stray_targets_and_names_them(server, tmp_path):
    table = TABLES / "stray_text.csv"
    run = command(tmp_path, "solve", table, "--url", server.url, "--target", "days")
    assert run.returncode == 0 and "a regression" in run.stderr, run.stderr
    warnings = json.loads((tmp_path / "stray_text.result.json").read_text())["warnings"]
    assert told({"warnings": warnings}, "'Approx. 980', 'Approx. 1060'", "'days'")
    assert told({"warnings": warnings}, "4 of 100")


def test_a_spreadsheets_durations_keep_their_seconds(api):
    book = Workbook()
    seconds = [3725, 59, 90061, 7200]
    for row in [("lap", "n"), *((timedelta(seconds=one), at**2) for at, one in enumerate(seconds))]:
        book.active.append(row)
    dataset = api.upload(saved(book.save))
    assert stored(api, dataset).values[:, 0] == pytest.approx(seconds)
    assert any("durations, read in seconds" in note for note in dataset["notes"])


def test_a_no_break_space_is_a_space(api):
    content = FRAME.assign(city=["New York", "New\u00a0York", "Oslo"] * 20).to_csv(index=False)
    result = fit(api, content)
    assert result["feature_names"] == ["x", "city=New York", "city=Oslo"]
    rows = {"data": {"dataset": result["dataset"]["id"]}}
    assert "New\u00a0York" in api.post(f"/v1/jobs/{result['id']}/predict.csv", json=rows).text


@pytest.mark.parametrize("frequency", ["M", "Q", "Q-MAR", "Y", "Y-JUN", "W", "W-WED", "D", "h"])
def test_periods_are_dates(api, frequency):
    periods = pd.Series(pd.period_range("1968-11-17", periods=5, freq=frequency))
    frame = pd.DataFrame({"when": periods.where(periods.index != 3), "y": FRAME.y[:5]})
    dataset = api.upload(saved(frame.to_parquet))
    assert dataset["column_types"][0] == "date"
    read = [row[0] and pd.Timestamp(row[0]) for row in dataset["preview"]]
    assert read == [None if at == 3 else one.start_time for at, one in enumerate(periods)]


def test_the_client_sends_intervals_and_periods(server):
    client, bands = Client(server.url), pd.cut(FRAME.x, [-9, 0, 1, 9])
    months = pd.Series(pd.period_range("2020-01", periods=60, freq="M"))
    frame = FRAME.assign(band=bands.where(bands.index != 5), month=months)
    frame = frame.assign(span=bands.astype("interval"), labelled=months.astype("category"))
    assert client.upload(frame)["column_types"][2:] == ["category", "date", "category", "date"]
    for X in (FRAME[["x"]], FRAME[["x"]].to_numpy()):
        result = client.solve({"type": "logistic_regression", "data": {"X": X, "y": bands}})
        assert set(result.classes) == set(map(str, bands))


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def test_a_mat_file_may_also_hold_functions_and_objects(api):
    functions = Path(scipy_io.matlab.__file__).parent / "tests/data/some_functions.mat"
    dataset = api.upload(functions)
    assert set(dataset["arrays"]) == {"a", "b", "c"}
    assert any("parabola" in note for note in dataset["notes"])

    # MATLAB stores a datetime, a string or a table as an object of class 17, which has no shape.
    names = b"".join(element(1, text) for text in (b"when", b"MCOS", b"datetime"))
    arrays = saved(lambda file: scipy_io.savemat(file, {"X": np.eye(2)}))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + arrays[128:])
    assert list(api.upload(arrays + opaque)["arrays"]) == ["X"]


def test_a_constant_target_is_refused_by_the_command_and_warned_of_by_the_api(server, tmp_path):
    table = tmp_path / "constant.csv"
    table.write_text(FRAME.assign(y=[None] + [3.5] * 59).to_csv(index=False))
    for problem in ((), ("--problem", "elastic_net")):
        run = command(tmp_path, "solve", table, "--url", server.url, "--target", "Y", *problem)
        assert run.returncode == 2 and "'y' has one value" in run.stderr
    result = fit(server.api, table)
    assert result["dataset"]["constants"] == ["y"] and told(result, "same value in every row")
    assert result["quality"]["r2"] is None


@pytest.mark.parametrize("delimiter", ";\t|")
@pytest.mark.parametrize("last", ["price", "price, net"])
def test_a_decimal_comma_among_columns_of_text_is_no_delimiter(api, delimiter, last):
    frame = pd.DataFrame({"who": ["Ann", "Bo"] * 5, "where": "Ulm", last: 1.5 + np.arange(10)})
    dataset = api.upload(frame.to_csv(index=False, sep=delimiter, decimal=","))
    assert dataset["columns"] == ["who", "where", last]
    assert dataset["preview"][1] == ["Bo", "Ulm", 2.5]


def test_a_semicolon_in_every_row_is_no_delimiter_if_the_header_has_none(api):
    rows = "".join(f"{row},{row};a;b\n" for row in range(10))
    assert api.upload(f"id,tags\n{rows}")["columns"] == ["id", "tags"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([f"{year}/{(year + 1) % 100:02}" for year in range(1998, 2016)], 2010),
        ([f"{year}/{(year + 1) % 100:02}" for year in range(2001, 2012)], 2010),
        ([f"{year}/{month:02}" for year in (2010, 2011) for month in range(1, 13)], 2010 + 10 / 12),
    ],
    ids=["seasons", "seasons that could all be months", "months"],
)
def test_a_column_holds_either_seasons_or_months(api, cells, expected):
    """The target is the date in years. One row alone is read as the training column was."""
    years = [int(cell[:4]) for cell in cells]
    if expected % 1:
        years = [int(cell[:4]) + (int(cell[5:]) - 1) / 12 for cell in cells]
    result = fit(api, pd.DataFrame({"when": cells, "y": years}).to_csv(index=False), dates=True)
    has_months = any("month" in name for name in result["feature_names"])
    assert has_months == bool(expected % 1)
    body = {"data": {"records": [{"when": "2010/11"}]}}
    reply = api.post(f"/v1/jobs/{result['id']}/predict", json=body).json()
    assert reply["predictions"] == pytest.approx([expected], abs=0.02)
