"""Every benchmark and piece of documented code runs. The manual's build runs the examples."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import skwavelm
from tests import pages

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted(path.name for path in (ROOT / "examples").glob("*.py"))
STUDIES = sorted(f"{p.parent.name}/{p.name}" for p in (ROOT / "examples").glob("*/[a-z]*.py"))
MANUAL = {
    page.relative_to(ROOT / "docs").as_posix(): page.read_text("utf-8")
    for page in sorted(ROOT.glob("docs/**/*.md"))
}
PAGES = [name for name, text in MANUAL.items() if pages.BLOCK.search(text)]


@pytest.fixture(autouse=True)
def _leave_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def check(page):
    shown = page.read_text("utf-8")
    now = pages.rounded_like(pages.run(page), shown)
    assert now.split() == shown.split(), f"To update it: python tests/pages.py {page}"


def test_the_readme_shows_what_its_code_prints():
    check(ROOT / "README.md")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_pages_show_what_their_code_prints(page):
    check(ROOT / "docs" / page)


@pytest.mark.parametrize("shown", ["0.52 a", "0.5 b", "0.5", "1 a"])
def test_stale_output_is_noticed(shown, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"```python\nprint('0.50 a')\n```\n\n```text\n{shown}\n```\n")
    with pytest.raises(AssertionError, match="To update"):
        check(page)


@pytest.mark.slow
def test_the_guide_opens_with_figures_that_its_script_draws(tmp_path):
    runpy.run_path(str(ROOT / "docs/figures/long_memory.py"), run_name="__main__")
    shown = re.findall(r"\w+\.png", (ROOT / "docs/guide/index.md").read_text("utf-8"))
    assert {path.name for path in tmp_path.glob("*.png")} == set(shown)


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_page_links_each_example(name):
    assert any(f"examples/{name})" in text for text in MANUAL.values())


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
