"""The tutorials on real networks run, and print the numbers that they show."""

import re
import shutil

import pytest

from conftest import ROOT
from test_manual import STEP, TUTORIALS, run_step, text_of

BLOCK = re.compile(r"(?:<!-- within (\d+)% -->\n)?^```(sh|python|text)\n(.*?)^```", re.M | re.S)
DECIMAL = re.compile(r"-?\d+\.(\d+)")


def is_same_word(shown, printed, relative):
    """A decimal may differ by the relative tolerance, or by one in its last digit."""
    expected, found = DECIMAL.fullmatch(shown), DECIMAL.fullmatch(printed)
    if not (expected and found):
        return shown == printed
    last_digit = 10.0 ** -len(expected[1])
    return float(printed) == pytest.approx(float(shown), rel=relative, abs=1.01 * last_digit)


def begins_line(shown, printed, relative):
    """A page may leave out the last columns of a line."""
    expected, found = (line.replace(", ", " ").split() for line in (shown, printed))
    return len(expected) <= len(found) and all(
        is_same_word(*words, relative) for words in zip(expected, found, strict=False)
    )


def assert_is_excerpt(shown, printed, relative):
    remaining = iter(printed.splitlines())
    for line in shown.splitlines():
        is_found = any(begins_line(line, other, relative) for other in remaining)
        assert is_found, f"{line!r} is not in:\n{printed}"


@pytest.mark.parametrize("page", TUTORIALS)
def test_tutorial_prints_what_it_shows(page, cli, capsys, request):
    shutil.copytree(ROOT / "configs", "configs")
    for name in TUTORIALS[page]:
        shutil.copyfile(request.getfixturevalue("shared") / "networks" / name, name)
    names, printed = {}, ""
    for percent, language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = "".join(run_step(step, cli) for step in STEP.findall(code))
        else:
            assert_is_excerpt(code, printed, relative=int(percent or 0) / 100)


@pytest.mark.parametrize("shown", ["JUN 24.9", "JUN 24.36 1391", "WT1 24.36", "TP53\nJUN"])
def test_a_wrong_excerpt_is_noticed(shown):
    printed = "JUN 24.3626 1390\nTP53 19.9688 1394\n"
    assert_is_excerpt("JUN 24.5\nTP53", printed, relative=0.02)
    with pytest.raises(AssertionError):
        assert_is_excerpt(shown, printed, relative=0.02)
