import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skwavelm.noise import FGN

NAMES = ["<script>document.title='ran'</script>", '"><img src=x> {{ 7*7 }} $\\bad{$ 水位']

# Opens the report in a frame of a phone's width, and says what the browser made of it.
PROBE = """<iframe src="report.html" width="380" onload="
const page = this.contentDocument, all = (query) => [...page.querySelectorAll(query)];
document.querySelector('pre').textContent = JSON.stringify({
  title: page.title,
  headings: all('h2').map((node) => node.innerText),
  terms: all('tbody th').map((node) => node.innerText),
  images: all('img').map((node) => node.naturalWidth),
  foreign: all('script, link, a, iframe').length,
  fetched: this.contentWindow.performance.getEntriesByType('resource').length,
  styled: this.contentWindow.getComputedStyle(all('td')[0]).textAlign,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
})"></iframe><pre></pre>"""


def write_report(run, *words):
    values = FGN(hurst=0.9).sample(600, random_state=0).reshape(2, -1).T
    values[40:80, 0] = np.nan
    pd.DataFrame(values, columns=NAMES).to_csv("t.csv", index=False)
    terms = "--y", NAMES[0], "--x", NAMES[1], "--trend"
    outcome = run("fit", "t.csv", *terms, "--report", "report.html", *words)
    assert outcome.code == 0, outcome.err
    return outcome, Path("report.html").read_text("utf-8")


def test_a_report_has_the_results_and_warnings_and_keeps_names_as_text(run):
    outcome, page = write_report(run, "--noise", "white")
    assert "<script" not in page
    assert [source[:15] for source in re.findall(r'<img src="?([^ ]*)', page)] == [
        "data:image/png;"
    ] * 4
    text = html.unescape(page)
    assert all(name in text for name in NAMES)
    (warning,) = outcome.err.splitlines()
    assert warning.removeprefix("warning: ") in text
    assert "A check rejects the noise model" in text
    trend = next(line for line in outcome.out.splitlines() if line.startswith("trend per row"))
    assert all(f"<td>{cell}</td>" in text for cell in trend.split()[3:])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gls", "arls", "prewhiten", "bayes"])
def test_every_method_has_a_full_report(run, method):
    assert write_report(run, "--method", method)[1].count("<img ") == 4


@pytest.mark.slow
def test_a_long_record_is_checked_on_its_end(run, monkeypatch):
    monkeypatch.setattr("skwavelm._cli._regression_report._CHECKED_STEPS", 128)
    page = write_report(run, "--step", "20")[1]
    assert "the last 128 steps" in page
    assert page.count("<img ") == 4


def test_demo(run):
    outcome = run("demo")
    assert (outcome.code, outcome.err) == (0, "")
    trend = re.search(r"The trend is (\S+) per year", outcome.out)
    assert 0.005 < float(trend[1]) < 0.02
    assert trend[0] in Path("skwavelm-demo.html").read_text("utf-8")
    assert outcome.out.endswith("skwavelm-demo.html\n")
    assert "--force" in run("demo").err


@pytest.mark.slow
def test_a_report_in_a_browser(run, chromium):
    write_report(run, "--noise", "white")
    Path("probe.html").write_text(PROBE)
    dom = chromium(Path("probe.html"), "--allow-file-access-from-files", "--dump-dom")
    seen = json.loads(html.unescape(re.search("<pre>(.*)</pre>", dom)[1]))
    assert seen["title"] == f"Regression of {NAMES[0]}"
    assert seen["headings"] == ["Warnings", "Results", "Diagnostics", "Methods"]
    assert seen["terms"][:3] == ["trend per row", NAMES[1], "intercept"]
    assert len(seen["images"]) == 4
    assert min(seen["images"]) > 500
    assert (seen["foreign"], seen["fetched"], seen["overflow"]) == (0, 0, 0)
    assert seen["styled"] == "right"
