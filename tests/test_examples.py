"""Every example, benchmark and piece of documented code runs."""

import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import skwavelm

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted(path.name for path in (ROOT / "examples").glob("*.py"))
STUDIES = sorted(f"{p.parent.name}/{p.name}" for p in (ROOT / "examples").glob("*/[a-z]*.py"))
PAGES = [page for page in sorted(ROOT.glob("docs/*.md")) if "```python" in page.read_text("utf-8")]


@pytest.fixture(autouse=True)
def _leave_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def run_page(page):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    exec("\n".join(blocks), {"__name__": "documentation"})


def test_the_readme_shows_what_its_code_prints(capsys):
    run_page(ROOT / "README.md")
    printed = capsys.readouterr().out.strip()
    assert "H = " in printed
    assert printed in (ROOT / "README.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_documented_code_runs(page, capsys):
    run_page(page)
    assert capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_print_figures(name, script, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name])
    script(name, "__main__")
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # the peers warn freely
@pytest.mark.parametrize("name", STUDIES)
def test_studies_print_tables(name, script, capsys, monkeypatch, request):
    if "data_is_present" in (ROOT / "examples" / name).read_text("utf-8"):
        request.getfixturevalue("data")
    monkeypatch.setattr(sys, "argv", [name, "--quick"])
    script(name, "__main__")
    assert re.search(r"\d\.\d+ +-?\d", capsys.readouterr().out)


@pytest.mark.slow
def test_table_2_of_fadili_and_bullmore(script):
    table = script("papers/fadili_2002_table_2.py")["reproduce"]()
    assert_allclose(table.loc["bound"], table.loc["bound, paper"], atol=1.5e-4)
    assert table.loc["WLS / GLS"].between(0.99, 1.08).all()
    # The paper's 500 and our 2000 series leave each ratio a standard error of 3.5%.
    assert_allclose(table.loc["WLS rmse"], table.loc["WLS rmse, paper"], rtol=0.105)
    assert (table.loc["WLS bias"].abs() < 3.5 * table.loc["WLS rmse"] / 2000**0.5).all()


@pytest.mark.parametrize("module", [*skwavelm._MODULES, "fmri"])
def test_the_reference_lists_every_public_name(module):
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE)
    assert set(getattr(skwavelm, module).__all__) | set(skwavelm._CLASSES) <= set(listed)
