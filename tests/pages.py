"""Run the code in a page of the manual.

A `python` block may be followed by a `text` block with what it prints, and then by an image of what
it draws. A `console` block holds one `$ skwavelm` command and what that prints, warnings
included. A page's blocks share a namespace and a folder.

`python tests/pages.py PAGE...` writes the present output and figures into those pages.
"""

import contextlib
import io
import math
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

BLOCK = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<printed>.*?)```\n)?"
    r"(?:\n!\[[^]]*\]\((?P<image>[^)]*)\))?"
    r"|```console\n\$ (?P<command>.*?[^\\])\n(?P<said>.*?)```",
    re.DOTALL,
)
NUMBER = re.compile(r"(-?\d+(?:\.\d*)?(?:e[-+]\d+)?)")


def run(page, draw=False):
    """Return the page's text with the output that its code gives now; with `draw`, save figures."""
    namespace = {"__name__": "documentation"}

    def run_block(block):
        if block["command"]:
            group, output = "said", run_command(block["command"])
        else:
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(compile(block["code"], str(page), "exec"), namespace)
            group, output = "printed", stream.getvalue()
        if block["image"]:
            assert plt.get_fignums(), f"Nothing draws {block['image']}."
            if draw:
                plt.savefig(page.parent / block["image"], dpi=130, bbox_inches="tight")
        plt.close("all")
        if block[group] is None:
            return block[0]
        start, stop = (end - block.start() for end in block.span(group))
        return block[0][:start] + re.sub(r" +\n", "\n", output) + block[0][stop:]

    return BLOCK.sub(run_block, page.read_text("utf-8"))


def run_command(command):
    words = [sys.executable, "-m", *shlex.split(command.replace("\\\n", ""))]
    done = subprocess.run(words, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    return "".join(re.findall(r"^warning: .*\n", done.stderr, re.MULTILINE)) + done.stdout


def rounded_like(text, shown):
    """Return `text` with the numbers of `shown` where only their last digit is one off.

    Another processor may round the other way.
    """
    parts, shown_parts = NUMBER.split(text), NUMBER.split(shown)
    for i in range(1, min(len(parts), len(shown_parts)), 2):
        digits, _, exponent = shown_parts[i].partition("e")
        unit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        if "." in digits and math.isclose(
            float(parts[i]), float(shown_parts[i]), abs_tol=1.01 * unit
        ):
            parts[i] = shown_parts[i]
    return "".join(parts)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    plt.rcParams["figure.figsize"] = 8, 3.5
    for page in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            page.write_text(run(page, draw=True), "utf-8")
            os.chdir(page.parent)
