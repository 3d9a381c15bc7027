import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from skwavelm._cli import _regression


@pytest.mark.parametrize("command", ["demo", "fit", "hurst", "fmri"])
def test_help_has_examples(run, command):
    outcome = run(command, "--help")
    assert outcome.code == 0
    assert outcome.out.count(f"skwavelm {command}") >= 3


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "skwavelm", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "cyclopts.core" in loaded
    assert not loaded & {"numpy", "scipy", "sklearn", "pandas", "matplotlib", "nilearn"}
    assert all(name in done.stdout for name in ("demo", "fit", "hurst", "fmri"))


@pytest.mark.parametrize("package", ["cyclopts", "jinja2"])
def test_a_missing_extra_is_named(run, monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    outcome = run("demo")
    assert outcome.code == 1
    assert outcome.err.count("\n") == 1
    assert package in outcome.err
    assert '"cli" extra' in outcome.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("mishap", "code", "message"),
    [
        (lambda *_: os.kill(os.getpid(), signal.SIGTERM), 130, "Interrupted"),
        (lambda *_: 1 / 0, 1, "ZeroDivisionError"),
    ],
)
def test_a_run_that_is_stopped_leaves_nothing(run, monkeypatch, mishap, code, message):
    monkeypatch.setattr(_regression, "analyse", mishap)
    outcome = run("demo")
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (code, "", 1)
    assert message in outcome.err
    assert not list(Path().iterdir())


def test_names_cannot_drive_the_terminal(run):
    Path("t.csv").write_text("\x1b[2Jred\n" + "".join(f"{i * i % 17}.5\n" for i in range(60)))
    outcome = run("hurst", "t.csv")
    assert "?[2Jred" in outcome.out
    assert "\x1b" not in outcome.out + outcome.err
