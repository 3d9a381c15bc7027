import gzip
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skwavelm._cli import _regression_report

NOISE = np.random.default_rng(0).normal(size=400)
DAYS = np.arange(400.0)


def fitted(run, *words):
    outcome = run("fit", *words, "--noise", "white", "--json")
    assert outcome.code == 0, outcome.err
    return {term["name"]: term["coef"] for term in json.loads(outcome.out)["terms"]}, outcome.err


def mom(comments, start, values):
    rows = (f"{start + day} {value:.6f}\n" for day, value in enumerate(values + NOISE / 1e3))
    return "".join([*(f"# {comment}\n" for comment in comments), *rows]).encode()


@pytest.mark.parametrize("name", ["s.mom", "S.MOM.gz", "s.txt"])
@pytest.mark.parametrize("start", [55000, -1100])
def test_hector_files_bring_their_terms(run, name, start):
    late = (DAYS - 200).clip(0)
    values = 3 * DAYS / 365.25 + 2 * (DAYS >= 100) + 4 * np.log(1 + late / 10)
    values += 5 * (1 - np.exp(-late / 60)) + 6 * (np.tanh((DAYS - 50) / 8) - 1) / 2
    declared = [f"log {start + 200} 10", f"exp {start + 200} 60", f"tanh {start + 50} 8"]
    comments = ["sampling period 1.0", f"offset {start + 100:.1f}", *declared, "station pier"]
    content = mom(comments, start, values)
    Path(name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    coef, _ = fitted(run, name, "--trend")
    assert_allclose(
        [coef[k] for k in ("trend", f"step {start + 100}", *declared)], [3, 2, 4, 5, 6], 0.01
    )


@pytest.mark.parametrize(
    ("comment", "message"),
    [("offset 2009.5", "left out"), ("log 55100", "not fitted"), ("break 55100", "not fitted")],
)
def test_a_declared_term_is_not_dropped_in_silence(run, comment, message):
    Path("s.mom").write_bytes(mom([comment], 55000, DAYS))
    coef, warned = fitted(run, "s.mom", "--trend")
    assert list(coef) == ["trend", "intercept"]
    assert message in warned


def test_header_encoding_and_sheet_reach_the_reader(run):
    frame = pd.DataFrame({"год": 1600 + DAYS + 1, 1001: 2 * DAYS + NOISE})
    frame.to_csv("t.csv", index=False, encoding="cp1251")
    with pd.ExcelWriter("t.xlsx") as book:
        frame[:9].to_excel(book, sheet_name="few")
        frame.to_excel(book, sheet_name="all", index=False)
    for words in (["t.csv", "--encoding", "Windows-1251"], ["t.xlsx", "--sheet", "all"]):
        coef, warned = fitted(run, *words, "--header", 1, "--time", "год", "--y", 1001, "--trend")
        assert (coef["trend"], warned) == (pytest.approx(2, abs=0.01), "")
    for words in (["--header", "0"], ["--encoding", "klingon"]):
        assert run("fit", "t.csv", *words).code == 2
    assert "not a workbook" in run("fit", "t.csv", "--sheet", "all").err
    assert "Line 900 holds no names" in run("fit", "t.csv", "--header", 900).err


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("words", [["fit", "s.mom", "--noise", "white"], ["demo"]])
def test_a_failure_to_print_leaves_no_report(run, monkeypatch, words):
    Path("s.mom").write_bytes(mom([], 55000, NOISE))
    monkeypatch.setattr(_regression_report, "write_report", lambda page, *_: page.write_text("x"))
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        outcome = run(*words, "--report", "f.html")
    assert (outcome.code, "No space left" in outcome.err) == (1, True)
    assert [path.name for path in Path().iterdir()] == ["s.mom"]
