"""The configuration of Sphinx, which `make docs` runs to build the manual as a site.

The pages are plain Markdown that also reads on GitHub. Sphinx's source folder is therefore the
root of the repository, so that a relative link means the same in both places. What only Sphinx
understands is kept out of sight: see `reveal_directives` and `add_tables_of_contents`.
"""

import re
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

from fastcavity import __version__

project = "fastcavity"
release = __version__

root_doc = "docs/index"
include_patterns = ["docs/*.md", "README.md", "CHANGELOG.md", "CONTRIBUTING.md"]
exclude_patterns = [".*", "out"]  # spares a walk through .venv
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # which would turn the hyphens of --force into a dash

default_role = "py:obj"  # `solve` in a docstring becomes a link
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
# These two keep an entry such as "nodes, edges : int" in one piece.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def reveal_directives(app: Sphinx, page: str, source: list[str]) -> None:
    """Turn each comment that opens with `<!-- sphinx` into the reStructuredText that it holds."""
    comment = re.compile(r"^<!-- sphinx\n(.*?)^-->", re.MULTILINE | re.DOTALL)
    source[0] = comment.sub(r"```{eval-rst}\n\1```", source[0])


def add_tables_of_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Build the site's navigation from the sections of index.md and the pages in their tables."""
    if page != root_doc:
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.splitlines()[0]
        links = re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", section, re.MULTILINE)
        entries = "".join(f"{title} <{target}>\n" for title, target in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def use_dashes(
    app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]
) -> None:
    """Replace the two hyphens that Napoleon puts after a parameter, as `smartquotes` would."""
    lines[:] = [line.replace(" -- ", " – ") for line in lines]


def write_front_page(app: Sphinx, error: Exception | None) -> None:
    """Send a visitor of the site's root folder to its first page."""
    redirect = f'<meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
    Path(app.outdir, "index.html").write_text(redirect, "utf-8")


def setup(app: Sphinx) -> None:
    """Register the callbacks above, and a language of code blocks that GitHub knows."""
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", reveal_directives)
    app.connect("source-read", add_tables_of_contents)
    app.connect("autodoc-process-docstring", use_dashes)
    app.connect("build-finished", write_front_page)
