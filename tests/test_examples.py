"""Every example, benchmark and piece of documented code runs."""

import re
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted(path.name for path in (ROOT / "examples").glob("*.py"))
BENCHMARKS = sorted(path.name for path in (ROOT / "examples" / "benchmarks").glob("[a-z]*.py"))
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_print_intervals(name, script, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name])
    script(name, "__main__")
    assert "95%" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore")  # the peers warn freely
@pytest.mark.parametrize("name", BENCHMARKS)
def test_benchmarks_print_figures(name, script, capsys, monkeypatch, request):
    if name in ("calibration_resting.py", "geodesy.py"):
        request.getfixturevalue("data")
    monkeypatch.setattr(sys, "argv", [name, "--quick"])
    script(f"benchmarks/{name}", "__main__")
    assert re.search(r"\d\.\d+ +\d", capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_documented_code_runs(page, capsys):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    exec("\n".join(blocks), {"__name__": "documentation"})
    assert capsys.readouterr().out


def test_the_readme_shows_what_the_main_job_prints(script, capsys):
    script("sea_temperature.py", "__main__")
    assert capsys.readouterr().out.strip() in (ROOT / "README.md").read_text("utf-8")


def test_table_2_of_fadili_and_bullmore(script):
    table = script("papers/fadili_2002_table_2.py")["reproduce"]()
    assert_allclose(table.loc["bound"], table.loc["bound, paper"], atol=1.5e-4)
    assert table.loc["WLS / GLS"].between(0.99, 1.08).all()
    # The paper's 500 and our 2000 series leave each ratio a standard error of 3.5%.
    assert_allclose(table.loc["WLS rmse"], table.loc["WLS rmse, paper"], rtol=0.105)
    assert (table.loc["WLS bias"].abs() < 3.5 * table.loc["WLS rmse"] / 2000**0.5).all()
