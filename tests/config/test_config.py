import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import fastcavity as fc
from cases import allowing

NETWORK = "network: {generator: power_law, nodes: 50}\n"
CLEAN = NETWORK + "model:\n  temperature: 0.4\n  threshold: -0.5\n"
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "  nosie: cauchy\n", r"c\.yaml, line 5: model\.nosie: .*Did you mean 'noise'"),
        (CLEAN + "  damping: 0.5\n", "line 5.*belongs under `solver:`"),
        (CLEAN + "  noise: gausian\n", "line 5.*Did you mean 'gaussian'"),
        (CLEAN + "  threshold: 1\n", "line 5.*already set on line 4"),
        (CLEAN + "  coupling: 0,5\n", "line 5.*with a point"),
        (CLEAN + "  clamp: {50: 0}\n", "line 5.*0 to 49"),
        (CLEAN + "\tnoise: cauchy\n", "line 5.*not tabs"),
        (CLEAN + "solver: {method: naive, correction: pairs}\n", "line 5.*would ignore"),
        (CLEAN + "output: {bins: 1e9}\n", "line 5.*limit"),
        (CLEAN.replace("0.4", ".nan"), "line 3: model.temperature"),
        (CLEAN.replace("0.4", "[1, -1]"), "line 3.*0 or more"),
        (CLEAN.replace("0.4", "{start: 0, stop: 1, step: 1e-12}"), "line 3.*past the limit"),
        (CLEAN.replace("0.4", "!!python/object:os.system x"), "tag"),
        (CLEAN.replace("50", "50, degree: 3"), "line 1.*would ignore"),
        (CLEAN.replace("50", "1e12"), "line 1.*limit"),
        ("network: {file: none.tsv}\nmodel: {temperature: 1}", "line 1.*does not exist"),
        (NETWORK, "model.temperature: this key is required"),
        ("model: {temperature: 1}", "exactly one of `generator` and `file`"),
        ("", "not a config"),
        (BOMB, "aliases expanded"),
        ("a: " + "[" * 5000, "nested past the limit"),
        (CLEAN + "#" * 2**20, "limit of 1 MiB"),
    ],
    ids=lambda value: value[-30:],
)
def test_errors_name_the_place_and_leave_nothing(write, content, message):
    with pytest.raises(fc.InputError, match=message):
        fc.run(write("c.yaml", content))
    assert [path.name for path in Path().iterdir()] == ["c.yaml"]


def test_a_job_too_large_for_memory_is_refused(write):
    overrides = {"output.trajectory": True, "solver.max_iterations": 10**9, "network.nodes": 10**4}
    with pytest.raises(fc.InputError, match="GB of memory"):
        fc.run(write("c.yaml", CLEAN), overrides=overrides)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("-", "\u2212").replace("  ", "\xa0\xa0"),
        CLEAN.replace("0.4", "4e-1").replace("50", "5e1"),
        "---\n# température\n".encode() + CLEAN.encode(),
    ],
)
def test_ordinary_variation_changes_nothing(write, content):
    expected = fc.solve(fc.power_law(50), 0.4, threshold=-0.5).probability
    assert_array_equal(fc.load(fc.run(write("c.yaml", content))).probability, expected)


@allowing("reciprocal edges", "At T = 0, .* a cycle")
@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("{start: 0.1, stop: 0.3, step: 0.1}", [0.1, 0.2, 0.3]),
        ("{start: 0.3, stop: 0.1, step: -0.1}", [0.3, 0.2, 0.1]),
        ("{start: 0, stop: 1, step: 0.4}", [0, 0.4, 0.8]),
        ("{start: 0, stop: 1, num: 5}", [0, 0.25, 0.5, 0.75, 1]),
    ],
)
def test_temperature_ranges(write, text, values):
    path = fc.run(write("c.yaml", CLEAN.replace("0.4", text)))
    assert fc.load(path).temperature.tolist() == values


def test_names_stay_names_and_paths_follow_the_config(write):
    Path("folder").mkdir()
    write("folder/e.tsv", "NO\tON\t1\nON\t1e3\t1\n1e3\t007\t1\n007\t7\t1\n")
    model = "model: {temperature: 1, clamp: {NO: 0, ON: 0.25, 1e3: 1, 007: 0.75}}"
    path = fc.run(write("folder/c.yaml", "network: {file: e.tsv, format: edges}\n" + model))
    assert path == Path("c.h5").resolve()
    first = fc.load(path)
    held = dict(zip(first.node, first.probability[0], strict=True))
    assert [held[name] for name in ("NO", "ON", "1e3", "007")] == [0, 0.25, 1, 0.75]
    assert_array_equal(
        fc.load(fc.run(write("again.yaml", first.config))).probability, first.probability
    )


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "--help"], ["solve", "c.yaml"]])
def test_help_and_config_errors_do_not_import_numba(write, arguments):
    write("c.yaml", CLEAN + "  nosie: 1\n")
    command = [sys.executable, "-X", "importtime", "-m", "fastcavity", *arguments]
    imported = subprocess.run(command, capture_output=True, text=True).stderr
    assert "click" in imported
    assert "numba" not in imported
