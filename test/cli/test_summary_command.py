"""`mirror-recon summary`, on results whose figures are known."""

import csv
import json

import numpy as np
import pytest

from mirror_recon.cli import main

SERIALS = ("=1+1", "../x", "@SUM(A1)", " -2", "<img src=x id=smuggled>", 'a,"b"\nc', "$\\frac$ \u00e9")


def put(folder, name, **content):
    (folder / name).mkdir(parents=True)
    known = {"format": 1, "verdict": "pass", "reasons": [], "defects": [], "recipe": "cover.yaml"}
    (folder / name / "inspection.json").write_text(json.dumps(known | content))


def summarised(folder):
    assert main(["summary", str(folder), "-o", str(folder / "s.csv"), "-o", str(folder / "s.html")]) == 0
    with (folder / "s.csv").open(newline="", encoding="utf-8-sig") as file:
        return {row["folder"]: row for row in csv.DictReader(file)}, (folder / "s.html").read_text("utf-8")


def test_users_text_stays_text_and_damage_is_listed(tmp_path, capsys):
    for number, serial in enumerate(SERIALS):
        put(tmp_path, f"day/{number}", serial=serial, recipe=serial[:1] * (number == 0), verdict="fail")
    damage = [{"verdict": "fine"}, {"defects": [{}]}, {"time": "noon"}, {"serial": 5}, {"probes": [[1]]}, {"format": 2}]
    for number, content in enumerate([*damage, {"tolerance_m": float("nan")}, {}]):
        put(tmp_path, f"bad{number}", **content)
    (tmp_path / "bad7/inspection.json").write_text('{"format": 1, "ver')
    (tmp_path / "fresh").mkdir()
    (tmp_path / "fresh/report.json").write_text("{}")
    (tmp_path / "latest").symlink_to("day/0")
    rows, page = summarised(tmp_path)
    assert [rows[f"day/{n}"]["serial"] for n in range(7)] == ["'" * (one[0] in "=@ ") + one for one in SERIALS]
    assert [rows[f"bad{n}"]["verdict"] for n in range(8)] == ["damaged"] * 8
    assert rows["fresh"]["verdict"] == "not inspected" and len(rows) == 16
    assert "<img src=x" not in page and "&lt;img src=x" in page and "<b>bad7</b>: damaged" in page
    assert capsys.readouterr().err.count("warning:") == 8


def test_yield_and_repeatability(tmp_path):
    rng, places = np.random.default_rng(0), np.random.default_rng(1).random((32, 4)) * [0.1, 0.1, 0, 1e-5]
    for scan in range(12):
        probes = np.hstack([places + rng.normal(0, 1e-6, (32, 1)) * [0, 0, 0, 1], np.full((32, 2), [2e-6, 30e-6])])
        verdict, time = "pass" if scan else "fail", f"2026-01-01T10:{scan:02}:00+00:00"
        put(tmp_path, f"r{11 - scan}", serial="A", verdict=verdict, time=time, probes=probes[scan:].tolist())
    put(tmp_path, "b", serial="B", recipe="../recipes/cover.yaml")
    put(tmp_path, "c", verdict="undecided")
    put(tmp_path, "d")
    rows, page = summarised(tmp_path)
    figures = [float(rows["r0"][f"repeatability_{key}"]) for key in ("um", "of_tolerance", "of_error_bar")]
    assert figures == pytest.approx([1, 0.1, 0.5], rel=0.1)
    assert "First-pass yield</dt><dd>50 %" in page and "last scan</dt><dd>75 %" in page


@pytest.mark.parametrize(
    ("words", "message"), [("absent -o s.csv", "not a folder"), (". -o s.csv", "no result"), (". -o s.pdf", ".html")]
)
def test_bad_input(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    assert main(["summary", *words.split()]) == 2
    assert message in capsys.readouterr().err
