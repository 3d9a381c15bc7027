"""Sphinx settings for the manual."""

import os
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

project = "skwavelm"
version = release = metadata.version(project)
copyright = "the skwavelm developers"

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
html_theme = "furo"
html_title = project
html_theme_options = {"light_css_variables": {"code-font-size": "73%"}}  # 100 columns fit

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autosummary_ignore_module_all = False
numpydoc_show_class_members = False

sys.path.insert(0, str(Path(__file__).parent))
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": ".",
    "ignore_pattern": r"benchmarks|papers",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 1e9,
    "reset_modules": ("matplotlib", "_gallery.fail_on_warnings"),
    "abort_on_example_error": True,
}


def write_help(app):
    """Save each command's help, for options.md."""
    folder = Path(app.srcdir, "api")
    folder.mkdir(exist_ok=True)
    for name in ("fit", "hurst", "fmri"):
        command = [sys.executable, "-X", "utf8", "-m", "skwavelm", name, "--help"]
        text = subprocess.check_output(command, env=os.environ | {"COLUMNS": "88"})
        (folder / f"{name}.txt").write_bytes(text)


def link_gallery(app, docname, source):
    """Turn links to the examples' scripts into links to their pages."""
    source[0] = re.sub(r"\.\./examples/(\w+)\.py\)", r"gallery/\1.rst)", source[0])


def setup(app):
    """Register the hooks."""
    app.connect("builder-inited", write_help)
    app.connect("source-read", link_gallery)
