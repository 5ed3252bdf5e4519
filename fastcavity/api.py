"""The public functions that run an analysis, in memory or to files.

Each one passes its keywords on to the package `runs`, and issues the warnings of the result.
"""

import os
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np

from ._errors import ResultWarning, rejects_unknown_keywords
from ._progress import ProgressBar
from .analyses.screen.screen import DEFAULT_CUTOFF, ScreenOptions
from .config.loader import ConfigFile
from .config.settings import NoiseName, SelfLoops
from .model.noise import NoiseFunction
from .read.constructors import Network
from .results.result import Result
from .runs.cluster import Resources
from .runs.single import Request, output_path, run_in_memory, run_to_file
from .runs.sweep import IndexRow, Sweep

if TYPE_CHECKING:
    from distributed import Client


class Labelled(Protocol):
    """A pandas Series or a data frame."""

    def to_dict(self) -> object:
        """Return the values by label."""


# The keys of a mapping are left open, because a node goes by its name or by its number.
FilePath = str | os.PathLike[str]
Nodes = str | int | Iterable[str | int]
TemperatureLike = float | Sequence[float] | np.ndarray | Mapping[str, float]
PerNodeLike = float | Sequence[float] | np.ndarray | Mapping[Any, float | FilePath] | Labelled
ScheduleLike = Mapping[int, Mapping[Any, float | Literal["free"]]]
ByConditionLike = FilePath | Labelled | Mapping[Any, Mapping[Any, float]]
States = Literal["boolean", "spin"]
MethodName = Literal["cavity", "table", "naive", "mean_field", "exact", "simulation", "auto"]
Correction = Literal["none", "pairs", "memory"]
FitParameter = Literal["threshold", "weight", "sign", "both"]
Command = Literal["solve", "simulate", "screen", "sensitivity", "fit"]


@rejects_unknown_keywords
def solve(
    network: Network,
    temperature: TemperatureLike,
    *,
    states: States = "boolean",
    coupling: float | Literal["auto"] = 1.0,
    threshold: PerNodeLike = 0.0,
    noise: NoiseName | NoiseFunction = "logistic",
    clamp: PerNodeLike | None = None,
    resolution: float | Literal["auto"] = "auto",
    source_sign: PerNodeLike | str = 1.0,
    self_loops: SelfLoops | None = None,
    update_probability: PerNodeLike = 1.0,
    schedule: ScheduleLike | None = None,
    conditions: ByConditionLike | None = None,
    method: MethodName = "cavity",
    correction: Correction | Sequence[Correction] = "none",
    covariance_cutoff: float | Literal["auto"] = "auto",
    initial: PerNodeLike = 0.5,
    tolerance: float = 1e-6,
    max_iterations: int = 1000,
    damping: float = 0.0,
    warm_start: bool = False,
    check: bool | Literal["auto"] = False,
    steps: int | None = None,
    burn_in: int | None = None,
    accuracy: float | None = None,
    replicas: int = 64,
    seed: int = 0,
    kept_steps: int = 0,
    bins: int = 200,
    trajectory: bool = False,
    threads: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> Result:
    """Compute the probability that each node is active, at one temperature or several.

    The keywords are the keys of a config file, and have the same defaults, except for `check`.
    A *per-node* value is one number for all nodes, an array in node order, a pandas Series by
    name, a mapping such as ``{"A": 1, "default": 0}``, or ``{"file": path}`` for a table.

    Parameters
    ----------
    network : Network
        The network, from `read_network`, a generator or a constructor of `Network`.
    temperature : float, sequence of float or mapping
        The strength T of the noise. A mapping gives a range that includes its end, as in
        ``{"start": 0.1, "stop": 1, "step": 0.1}``, or with ``"num"`` in place of ``"step"``.
    states : {"boolean", "spin"}
        Whether an inactive node sends 0 or -1 to its targets. An active node sends 1.
    coupling : float or "auto"
        The factor that multiplies every weight. "auto" is 1 / √(edges / nodes), as in the paper.
    threshold : per-node
        The threshold θ with which a node's input h is compared.
    noise : {"logistic", "gaussian", "laplace", "cauchy", "uniform"} or callable
        The distribution of the noise, or a vectorised function of (h - θ, T) that returns the
        probability of becoming active.
    clamp : per-node, optional
        The probabilities at which some nodes are fixed. In an array, NaN leaves a node free.
    resolution : float or "auto"
        The step, in the units of h, of the grid on which weights with no common unit are put.
    source_sign : per-node
        1, -1 or a word for a sign, which multiplies the weights of the edges that leave a node.
    self_loops : {"keep", "drop", "field"}, optional
        What an edge from a node to itself means. With "field" it is an external field, as in an
        Ising instance: θ_i falls by `coupling` × w_ii. By default such edges are kept.
    update_probability : per-node
        The probability that a node updates at a step. Otherwise it keeps its state. With 1, all
        nodes update at once. Small values give continuous time, and uneven ones give rates.
    schedule : mapping, optional
        Clamps that change in time, as ``{step: {node: probability or "free"}}``.
    conditions : path, data frame or mapping, optional
        Sets of clamps that are each solved in turn, as ``{condition: {node: probability}}`` or as
        a table with a row for each. The result's variables then gain a first axis, `condition`.
    method : {"cavity", "auto", "table", "naive", "mean_field", "exact", "simulation"}
        "cavity" is the dynamic cavity method. "table" and "naive" compute the same by the paper's
        algorithm and by enumeration. "exact" is the Markov chain of a small network. "auto" tries
        methods in order of cost until one is within 0.02, and stores its choice in `method_used`.
    correction : {"none", "pairs", "memory"} or sequence of them
        Corrects the cavity method for correlated inputs ("pairs"), for reciprocal edges
        ("memory"), or for both.
    covariance_cutoff : float or "auto"
        The smallest covariance that the correction "pairs" keeps.
    initial : per-node
        The probabilities at step 0.
    tolerance : float
        The accuracy at which the iteration stops. With 0, it makes `max_iterations` updates.
    max_iterations : int
        The largest number of updates.
    damping : float
        The fraction of its old value that a probability keeps in an update, from 0 to under 1.
    warm_start : bool
        Whether each temperature starts from the answer at the one before it.
    check : bool or "auto"
        Whether to measure the error of the answer, by the exact chain or a short simulation. "auto"
        does so within a fixed budget. It is off by default, so that a solve in a loop stays cheap.
        The method "auto" checks in any case, and with True it does so on networks of any size.
    steps, burn_in, accuracy, replicas, seed, kept_steps : optional
        For the methods "simulation" and "auto". See `simulate`.
    bins : int
        The number of bins in the histogram of the probabilities.
    trajectory : bool
        Whether to store the probabilities at every step.
    threads : int, optional
        The number of threads in each process. By default, all available cores are used.
    client : dask.distributed.Client, optional
        A Dask cluster among whose workers the temperatures and conditions are divided.
    progress : bool
        Whether to show a progress bar, which is a widget in a notebook that has ipywidgets.

    Returns
    -------
    Result
        Its `probability` has the shape (temperature, node). A temperature that did not converge
        is returned too, with False in `converged`.

    Raises
    ------
    InputError
        If an argument is invalid, or the work would not fit in memory.

    Warns
    -----
    ResultWarning
        For each reason to doubt the result. `Result.warnings` holds the same texts.

    Examples
    --------
    >>> import fastcavity as fc
    >>> network = fc.Network.from_edges([("A", "B", 1), ("B", "C", -1)])
    >>> result = fc.solve(network, temperature=[0.5, 1], clamp={"A": 1})
    >>> result.probability.round(2).tolist()
    [[1.0, 0.88, 0.16], [1.0, 0.73, 0.33]]
    """
    return _analyse("solve", **locals())


@rejects_unknown_keywords
def simulate(
    network: Network,
    temperature: TemperatureLike,
    *,
    steps: int | None = None,
    burn_in: int | None = None,
    accuracy: float | None = None,
    replicas: int = 64,
    seed: int = 0,
    kept_steps: int = 0,
    states: States = "boolean",
    coupling: float | Literal["auto"] = 1.0,
    threshold: PerNodeLike = 0.0,
    noise: NoiseName | NoiseFunction = "logistic",
    clamp: PerNodeLike | None = None,
    source_sign: PerNodeLike | str = 1.0,
    self_loops: SelfLoops | None = None,
    update_probability: PerNodeLike = 1.0,
    schedule: ScheduleLike | None = None,
    conditions: ByConditionLike | None = None,
    initial: PerNodeLike = 0.5,
    warm_start: bool = False,
    bins: int = 200,
    trajectory: bool = False,
    threads: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> Result:
    """Estimate the probabilities that `solve` computes, by Monte Carlo simulation.

    Parameters
    ----------
    network, temperature
        See `solve`, which also describes the keywords that are not listed here.
    steps : int, optional
        The number of steps that are averaged, by default 10,000. With `accuracy` it is the most
        to take, and has no default. An `update_probability` under 1 lengthens both defaults.
    burn_in : int, optional
        The number of steps before those, by default 500. With `accuracy` it is the fewest to
        take, and has no default.
    accuracy : float, optional
        Run until every node's probability is known this closely, at 99% confidence.
    replicas : int
        The number of independent copies of the network, at least 2.
    seed : int
        The seed of the random numbers.
    kept_steps : int
        The number of last steps at which every replica's state is stored, in `sampled_state`.
        From those, `export` and `plot` give the probabilities of joint states.

    Returns
    -------
    Result
        It is like that of `solve`, with a `standard_error` for each probability.

    Examples
    --------
    >>> import fastcavity as fc
    >>> network = fc.Network.from_edges([("A", "B", 1), ("B", "C", -1)])
    >>> result = fc.simulate(network, temperature=0.5, clamp={"A": 1}, steps=2000)
    >>> result.probability.round(1).tolist()
    [[1.0, 0.9, 0.2]]
    """
    return _analyse("simulate", **locals())


@rejects_unknown_keywords
def screen(
    network: Network,
    temperature: TemperatureLike,
    *,
    nodes: Nodes | None = None,
    state: float = 0,
    cutoff: float = DEFAULT_CUTOFF,
    order: int = 1,
    readout: Nodes | None = None,
    states: States = "boolean",
    coupling: float | Literal["auto"] = 1.0,
    threshold: PerNodeLike = 0.0,
    noise: NoiseName | NoiseFunction = "logistic",
    clamp: PerNodeLike | None = None,
    resolution: float | Literal["auto"] = "auto",
    source_sign: PerNodeLike | str = 1.0,
    self_loops: SelfLoops | None = None,
    update_probability: PerNodeLike = 1.0,
    schedule: ScheduleLike | None = None,
    conditions: ByConditionLike | None = None,
    method: MethodName = "cavity",
    correction: Correction | Sequence[Correction] = "none",
    covariance_cutoff: float | Literal["auto"] = "auto",
    initial: PerNodeLike = 0.5,
    tolerance: float = 1e-6,
    max_iterations: int = 1000,
    damping: float = 0.0,
    warm_start: bool = False,
    check: bool | Literal["auto"] = False,
    steps: int | None = None,
    burn_in: int | None = None,
    accuracy: float | None = None,
    replicas: int = 64,
    seed: int = 0,
    threads: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> Result:
    """Knock out each node in turn, and compute how the other nodes' probabilities change.

    Parameters
    ----------
    network, temperature
        See `solve`, which also describes the keywords that are not listed here.
    nodes : sequence of names or numbers, optional
        The nodes to knock out. By default, these are all that have targets.
    state : float
        The probability at which a knockout clamps its nodes. Use 1 for overexpression.
    cutoff : float
        Only changes that are larger than this are stored.
    order : {1, 2}
        With 2, each pair of `nodes` is knocked out too.
    readout : sequence of names or numbers, optional
        The nodes whose mean probability is watched.

    Returns
    -------
    Result
        It has the `baseline` probabilities, each knockout's label in `knockout` and its summed
        absolute changes in `effect`, and the changes themselves in `Result.changes`. A readout
        adds `readout_change` and, at order 2, each pair's `interaction`.

    Examples
    --------
    >>> import fastcavity as fc
    >>> network = fc.Network.from_edges([("A", "B", 1), ("B", "C", -1)])
    >>> result = fc.screen(network, temperature=0.5, readout=["C"])
    >>> result.knockout.tolist()
    ['A', 'B']
    >>> result.readout_change.round(2).tolist()
    [[0.07, 0.26]]
    """
    return _analyse("screen", **locals())


@rejects_unknown_keywords
def sensitivity(
    network: Network,
    temperature: TemperatureLike,
    *,
    readout: Nodes,
    states: States = "boolean",
    coupling: float | Literal["auto"] = 1.0,
    threshold: PerNodeLike = 0.0,
    noise: NoiseName | NoiseFunction = "logistic",
    clamp: PerNodeLike | None = None,
    resolution: float | Literal["auto"] = "auto",
    source_sign: PerNodeLike | str = 1.0,
    self_loops: SelfLoops | None = None,
    update_probability: PerNodeLike = 1.0,
    schedule: ScheduleLike | None = None,
    conditions: ByConditionLike | None = None,
    method: MethodName = "cavity",
    correction: Correction | Sequence[Correction] = "none",
    covariance_cutoff: float | Literal["auto"] = "auto",
    initial: PerNodeLike = 0.5,
    tolerance: float = 1e-6,
    max_iterations: int = 1000,
    damping: float = 0.0,
    warm_start: bool = False,
    check: bool | Literal["auto"] = False,
    bins: int = 200,
    threads: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> Result:
    """Differentiate the mean probability of some nodes by every threshold and every coupling.

    The derivatives are those of the cavity method's fixed point, without a correction.

    Parameters
    ----------
    network, temperature
        See `solve`, which also describes the keywords that are not listed here.
    readout : sequence of names or numbers
        The nodes whose mean probability is differentiated.

    Returns
    -------
    Result
        It is that of `solve`, with `threshold_sensitivity` by node and `weight_sensitivity` by
        edge, in the order of `Network.indices`. Both are NaN where no stable fixed point was found.

    Examples
    --------
    >>> import fastcavity as fc
    >>> network = fc.Network.from_edges([("A", "B", 1), ("B", "C", -1)])
    >>> result = fc.sensitivity(network, temperature=0.5, readout=["C"])
    >>> result.threshold_sensitivity.round(2).tolist()
    [[0.07, 0.14, -0.3]]
    """
    return _analyse("sensitivity", **locals())


@rejects_unknown_keywords
def fit(
    network: Network,
    temperature: float,
    *,
    data: ByConditionLike,
    parameters: FitParameter | Sequence[FitParameter] = ("threshold",),
    penalty: float = 1e-3,
    folds: int = 0,
    time: float | Literal["latest"] = "latest",
    starts: int | Literal["auto"] = "auto",
    scale: Literal["none", "clip", "range"] = "none",
    states: States = "boolean",
    coupling: float | Literal["auto"] = 1.0,
    threshold: PerNodeLike = 0.0,
    noise: NoiseName | NoiseFunction = "logistic",
    clamp: PerNodeLike | None = None,
    resolution: float | Literal["auto"] = "auto",
    source_sign: PerNodeLike | str = 1.0,
    self_loops: SelfLoops | None = None,
    update_probability: PerNodeLike = 1.0,
    schedule: ScheduleLike | None = None,
    conditions: ByConditionLike | None = None,
    method: MethodName = "cavity",
    correction: Correction | Sequence[Correction] = "none",
    covariance_cutoff: float | Literal["auto"] = "auto",
    initial: PerNodeLike = 0.5,
    tolerance: float = 1e-6,
    max_iterations: int = 1000,
    damping: float = 0.0,
    check: bool | Literal["auto"] = False,
    bins: int = 200,
    threads: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> Result:
    """Fit thresholds, weights or both to activities that were measured under `conditions`.

    The fit starts from the model that the other keywords give, and from a few others. It uses the
    cavity method, without a correction or a schedule. Ctrl-C returns the best point so far, with
    a `ResultWarning`.

    Parameters
    ----------
    network, temperature
        See `solve`, which also describes the keywords that are not listed here. A fit takes one
        temperature.
    data : path, data frame or mapping
        The measured probabilities, as ``{condition: {node: value}}``, a table with a row for each
        condition, or a MIDAS file.
    parameters : {"threshold", "weight", "sign", "both"} or sequence of them
        What is fitted. "both" means thresholds and weights. With "sign", a fitted weight may also
        change its sign.
    penalty : float
        How strongly the parameters are drawn towards the values that the other keywords give.
    folds : int
        With 2 or more, each condition is also predicted by a fit that left its fold out.
    time : float or "latest"
        The time of a MIDAS file's measurements. By default each condition has its own latest.
    starts : int or "auto"
        From how many starting points to search. The first is the given model, and the best end is
        kept. "auto" takes up to six.
    scale : {"none", "clip", "range"}
        What to do with measurements outside [0, 1]: refuse them, clip them, or map each node's
        least measurement to 0 and its greatest to 1.

    Returns
    -------
    Result
        It is a solve of the fitted model, whose parameters are in `network` and `threshold`. It
        also has `training_error` and, with folds, `held_out_error`, which should be read beside
        `mean_prediction_error` and `linear_prediction_error`.

    Examples
    --------
    >>> import fastcavity as fc
    >>> network = fc.Network.from_edges([("A", "B", 1)])
    >>> conditions = {"off": {"A": 0}, "on": {"A": 1}}
    >>> data = {"off": {"B": 0.27}, "on": {"B": 0.73}}
    >>> result = fc.fit(network, temperature=0.5, conditions=conditions, data=data)
    >>> result.threshold.round(1).tolist()
    [0.0, 0.5]
    """
    return _analyse("fit", **locals())


@rejects_unknown_keywords
def run(
    config: FilePath,
    output: FilePath | None = None,
    *,
    overrides: Mapping[str, object] | None = None,
    resume: bool = False,
    force: bool = False,
    command: Command = "solve",
    nodes: Nodes | None = None,
    state: float | None = None,
    cutoff: float | None = None,
    order: int | None = None,
    readout: Nodes | None = None,
    threads: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> Path:
    """Run a config file and stream its result to a file, as ``fastcavity solve`` does.

    Finished tasks are saved in a checkpoint beside the output, so a stopped run can be resumed.

    Parameters
    ----------
    config : path
        The YAML config.
    output : path, optional
        The HDF5 file to write. By default it is the config's `output.file`, or is named after the
        config.
    overrides : mapping, optional
        Values that replace the config's, by dotted key, as in ``{"model.temperature": 0.4}``.
    resume : bool
        Whether to continue from a checkpoint, and to accept a finished result of the same run.
    force : bool
        Whether to replace an existing output.
    command : {"solve", "simulate", "screen", "sensitivity", "fit"}
        The analysis to run.
    nodes, state, cutoff, order : optional
        For the command "screen". See `screen`, whose defaults apply.
    readout : sequence of names or numbers, optional
        For the commands "screen" and "sensitivity".
    threads, client, progress : optional
        See `solve`.

    Returns
    -------
    pathlib.Path
        The result file, which `load` reads.

    Examples
    --------
    >>> import fastcavity as fc
    >>> with open("tree.yaml", "w") as file:
    ...     print("network: {generator: regular, nodes: 1000, degree: 1}", file=file)
    ...     print("model: {temperature: 1}", file=file)
    >>> path = fc.run("tree.yaml", overrides={"model.temperature": [1, 2]})
    >>> path.name
    'tree.h5'
    >>> fc.load(path).probability.shape
    (2, 1000)
    """
    request = _request(**locals())
    path = output_path(request, output)
    with closing(_PythonProgress(progress)) as messages:
        run_to_file(request, path, Resources(threads, client), messages)
    _issue(messages.warnings, stacklevel=4)
    return path


@rejects_unknown_keywords
def sweep(
    config: FilePath,
    vary: Mapping[str, Iterable[object]],
    output: FilePath,
    *,
    overrides: Mapping[str, object] | None = None,
    resume: bool = False,
    force: bool = False,
    command: Command = "solve",
    nodes: Nodes | None = None,
    state: float | None = None,
    cutoff: float | None = None,
    order: int | None = None,
    readout: Nodes | None = None,
    threads: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> list[IndexRow]:
    """Run a config file at every combination of some values, as ``fastcavity sweep`` does.

    Parameters
    ----------
    config : path
        The YAML config.
    vary : mapping
        The values to try, by dotted key, as in ``{"model.threshold": [0, 0.5]}``.
    output : path
        The folder that receives index.csv and a result file for each combination.
    overrides, resume, force, command, nodes, state, cutoff, order, readout
        See `run`.
    threads, client, progress : optional
        See `solve`.

    Returns
    -------
    list of dict
        The rows of index.csv, one for each combination, condition and temperature. A combination
        that fails does not stop the others, and has the `status` "failed".

    Examples
    --------
    >>> import fastcavity as fc
    >>> with open("tree.yaml", "w") as file:
    ...     print("network: {generator: regular, nodes: 1000, degree: 1}", file=file)
    ...     print("model: {temperature: 1}", file=file)
    >>> rows = fc.sweep("tree.yaml", {"model.threshold": [0, 0.5]}, "thresholds")
    >>> [(row["file"], row["status"]) for row in rows]
    [('threshold=0.h5', 'done'), ('threshold=0.5.h5', 'done')]
    """
    request = _request(**locals())
    with closing(_PythonProgress(progress)) as messages:
        grid = Sweep(request, vary, output, messages)
        grid.run(Resources(threads, client))
    _issue(messages.warnings, stacklevel=4)
    return grid.rows()


def _analyse(
    command: str, threads: int | None, client: "Client | None", progress: bool, **keywords: object
) -> Result:
    """Run an analysis in memory, given all the arguments of its public function."""
    with closing(_PythonProgress(progress)) as messages:
        result = run_in_memory(command, keywords, Resources(threads, client), messages)
    _issue(result.warnings, stacklevel=5)
    return result


def _request(
    config: FilePath, overrides: Mapping[str, object] | None, command: str, **others: object
) -> Request:
    """Make the request from all the arguments of `run` or `sweep`."""
    names = ScreenOptions.__struct_fields__  # which include those of every other analysis
    options = {name: others[name] for name in names if others[name] is not None}
    resume, force = bool(others["resume"]), bool(others["force"])
    return Request(ConfigFile.read(config), overrides or {}, command, options, resume, force)


class _PythonProgress(ProgressBar):
    """Shows a progress bar and notes, if `is_shown`.

    It saves the warnings until the work is on disk, since a filter may turn them into errors.
    """

    def __init__(self, is_shown: bool) -> None:
        self.is_shown = is_shown
        self.warnings: list[str] = []

    def start(self, total: int, unit: str) -> None:
        if self.is_shown:
            from tqdm.auto import tqdm

            self.open_bar(tqdm, total, unit)

    def note(self, text: str) -> None:
        if self.bar:
            self.bar.write(text, file=sys.stderr)

    def warn(self, text: str) -> None:
        self.warnings.append(text)


def _issue(texts: list[str], stacklevel: int) -> None:
    """Issue warnings. `stacklevel` counts the frames from this one up to the user's call."""
    for text in texts:
        warnings.warn(text, ResultWarning, stacklevel=stacklevel)
