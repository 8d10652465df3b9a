"""Tables that are easy to misread. Each is read rightly, has its guess reported, or is refused."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt

from solvers import solve
from tests.samples import REFERENCE, saved
from tests.worker.datasets.served import predict, told

FILES = REFERENCE / "files"
FRAME = pd.read_csv(FILES / "13_one_csv.zip")
CLEAN = FRAME.to_csv(index=False)

# The objectives that `fit` gives with the features x and z, without z, and with a region.
PLAIN = 0.7281
WITHOUT_Z = 31.3439
WITH_REGION = 14.0143


def fit(api, content, target="y", hints=None, **data):
    data = {"dataset": api.upload(content, **hints or {})["id"], "target": target} | data
    return api.solve({"type": "elastic_net", "data": data, "l1": 0.1, "l2": 0.1})


@pytest.mark.parametrize(
    ("name", "target", "objective", "word"),
    [
        ("01_header_decades.csv", "2010", None, "`header`"),
        ("01_header_years_descending.csv", 3, PLAIN, "`header`"),
        ("03_total_then_footnote.csv", "y", WITH_REGION, "`skip_footer`"),
        ("03_total_longer_label.csv", "y", WITH_REGION, "`skip_footer`"),
        ("03_total_unlabelled.csv", "y", WITHOUT_Z, "`skip_footer`"),
        ("04_amount_K.csv", "y", PLAIN, "'$k'"),
        ("07_codes_as_exponents.csv", "y", None, "'seat'"),
        ("07_timedelta.parquet", "y", None, "seconds"),
        ("08_hidden_sheet.xlsx", "y", PLAIN, "hidden"),
        ("08_merged_category.xlsx", "y", None, "'region'"),
        ("08_second_index.csv", "y", PLAIN, "'Unnamed: 0'"),
        ("09_multiline_cell.csv", "y", None, "'note'"),
        ("10_currency.csv", "y", 0.5614, "'$'"),
        ("10_percent.csv", "y", None, "percentages"),
        ("11_title_300.csv", "y", WITHOUT_Z, "'title'"),
        ("11_yes_or_blank.csv", "y", None, "'promo' is often empty"),
        ("11_hash_name.csv", "# of rooms", None, None),
        ("12_footnote.csv", "y", PLAIN, "Source"),
        ("12_two_header_rows.xlsx", "y", PLAIN, "`header_rows`"),
        ("13_sheet.ods", "y", PLAIN, None),
        ("13_one_csv.zip", "y", PLAIN, None),
        ("13_v4.mat", "y", PLAIN, None),
        ("13_nominal.arff", "y", None, "'g'"),
        ("13_angle_header.csv", "y", PLAIN, None),
        ("14_gbk.tsv", "price", None, "gb18030"),
        ("14_stray_byte.tsv", "price", None, "utf-8, though line 2 has the byte 0xEB"),
    ],
)
def test_a_table_is_read_rightly_and_its_guess_is_told(api, name, target, objective, word):
    result = fit(api, FILES / name, target)
    assert api.upload(FILES / name)["shape"][0] == (14 if name.startswith("14") else 12)
    if objective is not None:
        assert result["objective"] == pytest.approx(objective, abs=1e-4)
    if word:
        assert told(result, word)
    else:
        assert not result["warnings"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("06_header_one_short.csv", "header has 3 names"),
        ("07_text_decimal_comma.xlsx", "`decimal`"),
        ("08_octave_text.mat", "save -v7"),
        ("13_password.xlsx", "password"),
    ],
)
def test_a_refusal_names_its_cause(api, name, cause):
    assert cause in api.try_upload(FILES / name).json()["detail"]


def test_labels_that_look_like_something_else(api):
    assert api.upload(FILES / "03_real_row_average.csv")["shape"][0] == 12
    assert "# of rooms" in api.upload(FILES / "11_hash_name.csv")["columns"]
    assert "promo=yes" in fit(api, FILES / "11_yes_or_blank.csv")["feature_names"]
    assert "seat=2E1" in fit(api, FILES / "07_codes_as_exponents.csv")["feature_names"]
    assert "region=S" in fit(api, FILES / "08_merged_category.xlsx")["feature_names"]
    regions = fit(api, FILES / "11_region_NA.csv", hints={"categorical": "region"})
    assert "region=NA" in regions["feature_names"]


@pytest.mark.parametrize(
    "spelling",
    [
        "{}M",
        "{}GB",
        "{}ms",
        "{} m²",
        "{} sq ft",
        "{} months",
        "R$ {}",
        "C${}",
        "Rs. {}",
        "{} zł",
        "{} €",
        "EUR {}",
        "£{}.00",
        "{}°C",
        "{} widgets",
    ],
)
def test_one_unit_throughout_a_column(api, spelling):
    result = fit(api, FRAME.assign(z=FRAME.z.map(spelling.format)).to_csv(index=False))
    assert result["objective"] == pytest.approx(PLAIN, abs=1e-4)
    assert told(result, "'z'", "`categorical`")


@pytest.mark.parametrize(
    "spelling", ["({})", "{}-", "-${}", "$-{}", "(${})", "$({})", "\u2212{} kg"]
)
def test_negative_amounts(api, spelling):
    content = FRAME.assign(z=FRAME.z.map(spelling.format)).to_csv(index=False)
    assert [row[1] for row in api.upload(content)["preview"]] == [-3, -1, -4, -1, -5]


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["< 100 DM", "101 - 500 DM", "> 1000 DM"], "category"),
        (["Mayfair 12", "Mayfair 14", "Soho 3"], "category"),
        (["1st", "2nd", "3rd"], "category"),
        (["1Story", "2Story", "1.5Fin", "SLvl"], "category"),
        (["020", "060", "120"], "category"),
        (["3 kg", "400 g", "2 kg"], "mixed"),
        (["$3K", "$2M", "$5K"], "number"),
        (["$3K", "€2M", "$5K"], "mixed"),
        (["5 January 2024", "Feb 3rd, 2024", "2024/03/01", "Mon, 4 Mar 2024"], "date"),
    ],
)
def test_column_types(api, cells, kind):
    content = FRAME.assign(z=(cells * 4)[:12]).to_csv(index=False)
    assert api.upload(content)["column_types"][1] == kind


@pytest.mark.parametrize("name", ["customer_id", "OrderID", "Invoice No."])
def test_identifiers_are_not_features(api, name):
    content = FRAME.assign(**{name: np.arange(12) ** 2 + 5001}).to_csv(index=False)
    assert fit(api, content)["objective"] == pytest.approx(PLAIN, abs=1e-4)
    assert name in fit(api, content, hints={"numeric": name})["feature_names"]


def with_total(label):
    return (
        FRAME.assign(name=list("abcdefghijkl")).iloc[:, [3, 0, 1, 2]].to_csv(index=False)
        + f"{label},{','.join(map(str, FRAME.sum().round(1)))}\n"
    )


def as_xls(file):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate([FRAME.columns, *FRAME.to_numpy().tolist()]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(file)


def zipped(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("folder/table.xlsx", saved(FRAME.to_excel, index=False))
        archive.writestr("__MACOSX/._table.xlsx", "")


HEADER, BODY = CLEAN.split("\n", 1)
SAME = {
    "TOTAL UK": with_total("TOTAL UK"),
    "All regions": with_total("All regions"),
    "a total with any label": with_total("Britain"),
    "notes": CLEAN + "\n* provisional, see page 3\nExported on 3 May\n",
    "units": f"{HEADER}\nm,kg,s\n{BODY}",
    "bracketed units": f"{HEADER}\n[cubits],,(widgets)\n{BODY}",
    "groups": f"Inputs,Inputs,Outcome\n{CLEAN}",
    "a long cell": FRAME.assign(note=[f"a, b, c\nd, e, f, {i}\nend" for i in range(12)]).to_csv(
        index=False
    ),
    "xls": saved(as_xls),
    "ods": saved(FRAME.to_excel, engine="odf", index=False),
    "a zipped workbook": saved(zipped),
    "Feather": saved(FRAME.to_feather),
    "JSON Lines": FRAME.to_json(orient="records", lines=True),
    "wrapped JSON": json.dumps({"count": 12, "rows": FRAME.to_dict("records")}),
    "JSON lists": json.dumps(FRAME.to_dict("list")),
    **{
        f"JSON {way}": FRAME.to_json(orient=way) for way in ("records", "columns", "split", "index")
    },
    "ARFF": (
        "% made up\n@RELATION 't'\n@ATTRIBUTE x REAL\n@attribute 'z' integer\n@attribute y "
        f"numeric\n@DATA\n{BODY}"
    ),
}


@pytest.mark.parametrize("way", SAME)
def test_the_same_table_in_another_form(api, way):
    assert fit(api, SAME[way])["objective"] == pytest.approx(PLAIN, abs=1e-4)


def test_a_total_by_its_label_alone_is_kept_and_told(api):
    content = with_total("Total").rsplit("\n", 2)[0] + "\nTotal,5.5,2,9.9\n"
    assert api.upload(content)["shape"][0] == 13
    assert told(fit(api, content), "may be a total", "`skip_footer`")
    assert api.upload(content, skip_footer=1)["shape"][0] == 12
    assert api.upload(with_total("Total"), skip_footer=0)["shape"][0] == 13


@pytest.mark.parametrize("save", ["to_parquet", "to_feather"])
def test_a_pandas_categorical_is_a_category(api, save):
    frame = FRAME.assign(z=pd.Categorical(FRAME.z % 3), w=pd.Categorical(["NA", "EU"] * 6))
    result = fit(api, saved(getattr(frame, save)))
    assert result["feature_names"] == ["x", "z=0", "z=1", "z=2", "w=EU", "w=NA"]
    X = pd.get_dummies(frame.drop(columns="y")).to_numpy(float)
    expected = solve(
        {"type": "elastic_net", "data": {"X": X, "y": frame.y.to_numpy()}, "l1": 0.1, "l2": 0.1}
    )
    assert result["objective"] == pytest.approx(expected.objective)


def test_rows_to_predict_are_read_by_the_model(api):
    def scores(case, suffix="csv", **hints):
        model = fit(api, FILES / f"{case}_train.{suffix}", hints=hints)
        return predict(api, model, FILES / f"{case}_new.{suffix}")["predictions"]

    np.testing.assert_allclose(scores("02a"), [6.28, 6.10], atol=0.01)
    np.testing.assert_allclose(scores("02b", "tsv"), [5.72, 5.56], atol=0.01)
    assert len(scores("02c")) == len(scores("02e", categorical="c")) == 3


@pytest.mark.parametrize(
    "labels", [("No", "Yes"), ("no.", "YES."), ("0", "1"), ("False", "True"), ("bad", "good")]
)
def test_the_targets_labels_in_another_spelling(api, labels):
    data = {"dataset": api.upload(FILES / "02d_train.csv")["id"], "target": "y"}
    model = api.solve({"type": "logistic_regression", "data": data})
    reply = predict(api, model, "x,z,y\n1.5,3,{}\n12.5,1,{}\n".format(*labels))
    assert reply.get("accuracy") == (None if "bad" in labels else 1.0)
    assert told(reply, "never saw", "'bad'") == ("bad" in labels)


def test_names_in_any_script_are_drawn_or_replaced(server, api):
    content = FRAME.set_axis(["面积", "مساحة", "y"], axis=1).to_csv(index=False)
    problem = {"type": "elastic_net", "data": {"dataset": api.upload(content)["id"], "target": "y"}}
    body = {"problem": problem, "vary": {"problem.l1": [1, 2, 3]}, "folds": 2, "name": "房价"}
    study = api.post("/v1/studies", json=body, headers={"Prefer": "wait=60"}).json()
    assert "feature 0" in api.get(f"/v1/studies/{study['id']}/plot.svg").text
    assert "missing from font" not in server.log.read_text()


def test_a_file_cut_short_in_its_last_row_is_no_footnote(api):
    content = with_total("x").rsplit("\n", 2)[0] + "\nm,3.5\n"
    assert "has 2 cells" in api.try_upload(content).json()["detail"]
