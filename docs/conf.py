"""The documentation site. Its source is the whole clone, so links work there and here alike."""

import re
import sys
from pathlib import Path

import qiskit_nzcz

sys.path.insert(0, str(Path(__file__).parent))
from reference import command_reference, python_reference

project = "qiskit_nzcz"
release = qiskit_nzcz.__version__
html_title = f"{project} {release}"
html_show_copyright = False

root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "tutorials/*.ipynb"]
exclude_patterns = [".*", "build"]
extensions = [
    "myst_nb",
    "qiskit_sphinx_theme",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]
html_theme = "qiskit-ecosystem"
html_extra_path = ["front"]  # sends the site's top address on to the first page
html_show_sourcelink = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tutorials hold their outputs, and the tests run them
autodoc_typehints = "none"  # the docstrings give each argument's meaning and unit
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".gp"


def _fill_in(app, name, source):
    """Put the generated parts of the reference in place of their markers."""
    for marker, make in (("python", python_reference), ("commands", command_reference)):
        if f"<!-- {marker} -->" in source[0]:
            source[0] = source[0].replace(f"<!-- {marker} -->", make())


def _shorten_types(app, what, name, thing, options, lines):
    """Name a field's type as the source does, with no module path and no array's parameters."""
    for index, line in enumerate(lines):
        if line.startswith(":vartype"):
            line = re.sub(r"\b(?:\w+\.)+(?=\w)", "", line)
            line = re.sub(r"_Buffer .*bytes \| str\]", "ArrayLike", line)
            lines[index] = re.sub(r"ndarray\[.*?dtype\[.*?\]\]", "ndarray", line)


def setup(app):
    app.connect("autodoc-process-docstring", _shorten_types, priority=600)  # after napoleon
    app.connect("source-read", _fill_in)
