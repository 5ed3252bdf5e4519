"""Timing, and the rows of the report."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import fastcavity as fc

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
OUTPUT = Path("out")
NETWORKS = Path(os.environ.get("FASTCAVITY_NETWORKS", CONFIGS.parents[1] / "shared/networks"))


@dataclass
class Row:
    measure: str
    value: float
    detail: str
    at_least: float = field(default=-np.inf, kw_only=True)
    at_most: float = field(default=np.inf, kw_only=True)

    def cells(self) -> list[str]:
        target = ""
        if np.isfinite([self.at_least, self.at_most]).any():
            target = f"≥ {self.at_least:g}" if np.isfinite(self.at_least) else f"≤ {self.at_most:g}"
            target += "" if self.at_least <= self.value <= self.at_most else " MISSED"
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return [self.measure, value, target, self.detail]


def median_seconds(
    *contenders: Callable[[], object], rounds: int = 7, calls: int = 1
) -> list[float]:
    """Each one's median time. They take turns, so that a slow spell of the machine hits all."""
    seconds = np.zeros((rounds + 1, len(contenders)))
    for round_ in range(rounds + 1):
        for n, contender in enumerate(contenders):
            started = time.perf_counter()
            for _ in range(calls):
                contender()
            seconds[round_, n] = (time.perf_counter() - started) / calls
    return np.median(seconds[1:], axis=0).tolist()  # the first round compiles and warms caches


def versus(*seconds: float) -> str:
    scale, unit = (1e3, "ms") if min(seconds) < 0.5 else (1, "s")
    texts = (np.format_float_positional(scale * s, 3, False, False, "-") for s in seconds)
    return " against ".join(f"{text} {unit}" for text in texts)


def markdown_table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "".join(f"| {' | '.join(map(str, cells))} |\n" for cells in lines)


def require_agreement(first: object, second: object, tolerance: object = 1e-13) -> None:
    if not np.all(np.abs(np.subtract(first, second)) <= tolerance):
        raise AssertionError(f"the contenders differ by {np.abs(np.subtract(first, second)).max()}")


def run_python(*arguments: object, **environment: str) -> str:
    command = [sys.executable, *map(str, arguments)]
    options = {"env": os.environ | environment, "cwd": CONFIGS.parent}
    done = subprocess.run(command, capture_output=True, text=True, **options)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout


def peak_bytes(code: str, *arguments: object) -> int:
    """The peak resident memory of a new Python process that runs `code`, imports included."""
    report = "from benchmarks.peak import report; import atexit; atexit.register(report)\n"
    return int(run_python("-c", report + code, *arguments).split()[-1])


def solve_peak_bytes(config: str, output: Path, overrides: Sequence[str]) -> int:
    options = [word for override in overrides for word in ("--set", override)]
    command = ["solve", CONFIGS / config, "-o", output, "--force", *options]
    return peak_bytes("from fastcavity.cli import main; main()", *command)


def as_new(network: fc.Network) -> fc.Network:
    """The same arrays, without what earlier calls have kept."""
    return replace(network)


def public_network(name: str) -> fc.Network | None:
    if not (NETWORKS / name).exists():
        print(f"Skipped {name}: set FASTCAVITY_NETWORKS to the folder that holds it.")
        return None
    return fc.read_network(NETWORKS / name)
