"""The manual's examples run, its links lead somewhere, and it names every setting."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import report
from tests.samples import REFERENCE
from worker.settings import Settings

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "benchmarks/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
RUNNERS = {"python": [sys.executable, "-c"], "sh": ["bash", "-euo", "pipefail", "-c"]}


def blocks(page, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S))


def run_example(code, language, server, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"ARADMM_URL": server.url, "BROKER": server.broker, "PATH": path}
    code = code.replace("http://127.0.0.1:8000", server.url)
    run = subprocess.run(
        [*RUNNERS[language], code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert language == "python" or "converged" in run.stdout


@pytest.mark.parametrize(
    ("page", "language"),
    [(page, language) for page in PAGES for language in RUNNERS if blocks(page, language)],
    ids=lambda value: str(value).removeprefix(f"{ROOT}/"),
)
def test_examples(server, tmp_path, page, language):
    # The README's must also run where the package was installed without a clone.
    if page != ROOT / "README.md":
        shutil.copytree(ROOT / "examples", tmp_path / "examples")
    run_example(blocks(page, language), language, server, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "example", sorted((REFERENCE / "released").iterdir()), ids=lambda path: path.stem
)
def test_an_example_from_a_released_manual_still_runs(server, tmp_path, example):
    """These files are programs written against a release, so they must never be edited."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    _, language, _ = example.name.split(".")
    run_example(example.read_text(), language, server, tmp_path)


def test_every_setting_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    assert [name for name in Settings.model_fields if f"`{name}`" not in manual] == []


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            linked = page.parent / target if target else page
            if not linked.exists() or (anchor and anchor not in anchors(linked)):
                broken.append(f"{page.name}: {target}#{anchor}")
    assert broken == []


def test_each_table_of_a_benchmark_has_one_place():
    sources = "".join(path.read_text() for path in (ROOT / "benchmarks").glob("*.py"))
    tables = re.findall(r'\bpublish\(\s*"([^"]+)"', sources)
    pages = "".join(page.read_text() for page in report.PAGES)
    places = re.findall(r"<!-- (?!end)(.+) -->", pages)
    assert sorted(places) == sorted([*tables, "speed"])


def test_a_benchmark_rewrites_its_row_of_speeds_and_adds_none_to_the_readme(tmp_path, monkeypatch):
    headlines = report.speed_rows(report.README)
    assert all(row in report.speed_rows(report.PERFORMANCE) for row in headlines)
    for name in ("README", "PERFORMANCE"):
        monkeypatch.setattr(report, name, Path(shutil.copy(getattr(report, name), tmp_path)))
    monkeypatch.setattr(report, "WRITING", True)

    *others, (slowest, *_) = headlines
    report.publish_speed(slowest, ["A", "B"], [400, 2500], stopped=[False, True])
    report.publish_speed("New work", ["A"], [1e-5])
    assert report.speed_rows(report.README) == [[slowest, "A, B", "2", "over 1000", "400"], *others]
    assert report.speed_rows(report.PERFORMANCE)[-1] == ["New work", "A", "1", "1e-05", "1e-05"]
