import os
import shutil
import subprocess
from typing import NamedTuple

import pytest

from skwavelm._cli import main

_QUIET_BROWSER = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SKWAVELM_TRACEBACK", raising=False)
    return lambda *words: Outcome(main([str(word) for word in words]), *capsys.readouterr())


@pytest.fixture
def chromium(tmp_path_factory):
    """Open a file in headless Chromium with more flags, and return what that prints."""
    if not (program := shutil.which("chromium")):
        give_up = pytest.fail if os.environ.get("SKWAVELM_REQUIRE_DATA") else pytest.skip
        give_up("Chromium is not installed")

    def visit(page, *flags):
        profile = f"--user-data-dir={tmp_path_factory.mktemp('profile')}"
        as_root = ["--no-sandbox"] * (os.geteuid() == 0)
        command = [program, *_QUIET_BROWSER, *as_root, profile, *flags, page.resolve().as_uri()]
        return subprocess.run(
            command, capture_output=True, text=True, timeout=180, check=True
        ).stdout

    return visit
