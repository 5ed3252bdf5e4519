"""The manual's examples run, and its references leave nothing out."""

import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import fastcavity as fc
from conftest import ROOT
from fastcavity.cli import commands
from fastcavity.config.settings import SECTION_KEYS
from fastcavity.views.plots.kinds import KINDS

PAGES = {path.name: path for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```(sh|python|text)\n(.*?)^```", re.M | re.S)
STEP = re.compile(r"cat > \S+ <<EOF\n.*?^EOF\n|[^\n]+\n", re.M | re.S)
# test_tutorials.py runs these pages, with the public files that each tells its reader to download.
TUTORIALS = {
    "tutorial-paper.md": [],
    "tutorial-trrust.md": ["trrust_rawdata.human.tsv"],
    "tutorial-liver.md": ["cellnopt_LiverPKNDREAM.sif", "cellnopt_LiverDataDREAMMIDAS.csv"],
    "choosing.md": ["trrust_rawdata.human.tsv"],
}


def text_of(page):
    return PAGES[page].read_text("utf-8")


def run_step(step, cli):
    """Commands run in this process, which spares each the import of Numba."""
    if step.startswith("cat > "):
        subprocess.run(["sh", "-ec", step], check=True)
        return ""
    command, _, file = step.partition(" > ")
    program, *arguments = shlex.split(command, comments=True)
    assert program == "fastcavity"
    printed = cli(*arguments).stdout
    if file:
        Path(file.strip()).write_text(printed, "utf-8")
    return printed


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page not in TUTORIALS and BLOCK.search(text_of(page))]
)
def test_examples_run_and_print_what_is_shown(page, cli):
    shutil.copytree(ROOT / "configs", "configs")
    names, printed = {}, ""
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(code, names)
        elif language == "text":
            assert code in printed
        else:
            printed = "".join(run_step(step, cli) for step in STEP.findall(code))


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = PAGES[page].parent / (file or page)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("config.md", set().union(*SECTION_KEYS.values()) - SECTION_KEYS["network"]),
        ("networks.md", SECTION_KEYS["network"]),
        ("commands.md", commands.commands),
    ],
)
def test_references_are_complete(page, names):
    text = text_of(page)
    assert [name for name in names if not re.search(rf"`(fc\.)?{name}\b", text)] == []


def test_the_reference_takes_every_public_name_from_its_docstring():
    documented = re.findall(r"^\.\. auto\w+:: (\w+)", text_of("python.md"), re.M)
    assert sorted([*documented, "__version__"]) == sorted(fc.__all__)


def test_every_option_has_its_help():
    options = [p for c in commands.commands.values() for p in c.params if p.opts[0][0] == "-"]
    assert [option.name for option in options if not option.help] == []


def test_the_tables_of_variables_are_current():
    script = runpy.run_path(ROOT / "docs/variables.py")
    page = text_of("files.md")
    assert page == script["with_current_tables"](page), "Run `python docs/variables.py`."
    assert [name for name in script["VARIABLES"] if f"\n| `{name}` |" not in page] == []


def test_the_gallery_shows_every_kind_of_plot():
    shown = re.findall(r"\]\(gallery/(\w+)\.png\)", text_of("gallery.md"))
    assert sorted(shown) == sorted(KINDS)
