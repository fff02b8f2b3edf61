"""The commands of docs/recipes.md, from a STEP file to the summary."""

import csv
import hashlib
import json
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest

from mirror_recon.cli import main
from mirror_recon.files.formats import step

pytest.importorskip("cascadio")
DOCS = Path(__file__).parents[1] / "docs"
PAGE = (DOCS / "recipes.md").read_text("utf-8")


def block(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def commands():
    """As the shell expands them. They then run in this process, which saves importing the library for each."""
    script = 'mirror-recon() { printf "%s\\t" "$@"; echo; }\n' + block("bash")
    lines = subprocess.run(["bash", "-eu", "-c", script], capture_output=True, text=True, check=True).stdout
    return [line.split("\t")[:-1] for line in lines.splitlines()]


def test_the_page_shows_the_examples_recipe():
    assert block("yaml") == (DOCS / "examples/cover.yaml").read_text()


def test_the_commands_give_what_the_page_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(DOCS / "examples", tmp_path / "examples"))
    monkeypatch.setattr(step, "step_triangles", cache(step.step_triangles))  # it is the same file each time
    failed = {tuple(words[:2]): status for words in commands() if (status := main(words))}
    assert failed == {("inspect", "results/6"): 1, ("inspect", "results/9"): 1}
    assert capsys.readouterr().err == ""

    with Path("summary.csv").open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["serial"] for row in rows] == [f"C-{number:03}" for number in (*range(1, 11), 1)]
    assert [int(row["defects"]) for row in rows] == [0, 0, 0, 0, 0, 1, 1, 0, 2, 1, 0]
    assert 0 < float(rows[0]["repeatability_of_error_bar"]) < 1.5 and not rows[1]["repeatability_um"]
    assert "<dd>80 %</dd>" in Path("summary.html").read_text("utf-8")

    found = json.loads(Path("results/6/inspection.json").read_text())
    (dent,), report = found["defects"], Path("results/6/report.html").read_text("utf-8")
    assert (found["serial"], found["recipe"], dent["zones"]) == ("C-006", "cover.yaml", ["A"])
    assert dent["position_part"][:2] == pytest.approx((0.010, 0.005), abs=3e-4)
    files = {"recipe": "cover.yaml", "nominal": "cover.step", "calibration": "results/6/calibration.yaml"}
    assert found["sha256"] == {key: hashlib.sha256(Path(name).read_bytes()).hexdigest() for key, name in files.items()}
    assert all(text in report[: report.index('id="verdict"')] for text in ("C-006", *found["sha256"].values()))
    assert [defect["ignored"] for defect in json.loads(Path("results/8/inspection.json").read_text())["defects"]] == [
        True
    ]
