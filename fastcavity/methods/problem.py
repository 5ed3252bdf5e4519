"""A network and its settings, checked against each other before any long work. No Numba."""

from dataclasses import dataclass
from typing import Any, Literal

import msgspec
import numpy as np

from .. import _limits
from .._errors import InputError
from ..config.settings import NodeTable, ScreenSettings, Settings
from ..config.values import convert_struct
from ..io.network import Network
from ..model.model import Model
from ..model.node_values import NodeValues, fits_in_config
from ..network.csr import complexes_of, find_nodes, name_of
from .average.grid import Inputs, choose_grid, exact_grid, split_by_kernel

Command = Literal["solve", "simulate", "screen"]

_BYTES_PER_NODE, _BYTES_PER_EDGE, _BYTES_PER_ROW_CELL = 90, 30, 24
_BYTES_PER_TABLED_EDGE = 120
_PAIR_BYTES = 2**30


@dataclass(frozen=True)
class Estimate:
    work: float  # table cells, input states or node updates, in one update
    memory: float  # bytes


@dataclass(frozen=True)
class Screen:
    settings: ScreenSettings
    knockouts: np.ndarray

    @classmethod
    def build(cls, network: Network, nodes: Any, state: float, cutoff: float) -> "Screen":
        """With no `nodes`, every node that has targets."""
        settings = convert_struct({"state": state, "cutoff": cutoff}, ScreenSettings, "screen")
        if nodes is None:
            return cls(settings, np.flatnonzero(network.out_degree))
        found = find_nodes(network, [nodes] if np.isscalar(nodes) else nodes)
        if len(found) == 0:
            raise InputError("the list of nodes to screen is empty.")
        return cls(settings, np.array(list(dict.fromkeys(found.tolist()))))


@dataclass(frozen=True)
class Problem:
    command: Command
    settings: Settings
    model: Model
    initial: np.ndarray
    values: NodeValues
    screen: Screen | None = None

    @classmethod
    def build(
        cls, command: Command, network: Network, settings: Settings, screen: Screen | None = None
    ) -> "Problem":
        values = NodeValues(network)
        model = Model.build(network, settings.model, values)
        initial = values.resolve(settings.solver.initial, "solver.initial")
        return cls(command, settings, model, initial, values, screen)

    @property
    def temperatures(self) -> list[float]:
        return self.settings.model.temperatures()

    @property
    def has_pairs(self) -> bool:
        return self.command == "solve" and self.settings.solver.correction == "pairs"

    @property
    def steps(self) -> int:
        """The most updates that one temperature takes."""
        if self.command == "simulate":
            return self.settings.simulation.burn_in + self.settings.simulation.steps
        return self.settings.solver.max_iterations

    @property
    def stored_cells(self) -> int:
        """The least that a result holds for each temperature."""
        network = self.model.network
        rows = 1 + (self.has_pairs or self.command == "simulate")
        return rows * network.nodes + self.has_pairs * network.edges + self.settings.output.bins

    def per_node_arrays(self) -> dict[str, np.ndarray]:
        """The settings that came from a table, an array or a long mapping, by key."""
        model, solver = self.settings.model, self.settings.solver
        given = {
            "threshold": (model.threshold, self.model.threshold),
            "clamp": (model.clamp, self.model.clamp),
            "initial": (solver.initial, self.initial),
        }
        return {
            key: values for key, (setting, values) in given.items() if not fits_in_config(setting)
        }

    def settings_with_arrays(self, *, for_tables: bool) -> Settings:
        """Array settings as NumPy arrays. With tables too, no file is needed to rebuild."""
        replace, settings = msgspec.structs.replace, self.settings
        sections = {"model": replace(settings.model), "solver": replace(settings.solver)}
        for key, values in self.per_node_arrays().items():
            section = sections["solver" if key == "initial" else "model"]
            if for_tables or not isinstance(getattr(section, key), NodeTable):
                setattr(section, key, values)
        return replace(settings, **sections)

    def checked(self) -> "Problem":
        """Refuse what the method cannot do, or the machine cannot hold."""
        remedy = "Use a smaller network."
        if self.settings.output.trajectory:
            steps = "simulation.steps" if self.command == "simulate" else "solver.max_iterations"
            remedy = f"Lower {steps}, or turn output.trajectory off."
        elif self.command == "simulate":
            remedy = "Lower simulation.replicas."
        _limits.require_memory(self.estimate().memory, "This job", remedy)
        return self

    def estimate(self) -> Estimate:
        network, solver = self.model.network, self.settings.solver
        memory = _BYTES_PER_NODE * network.nodes + _BYTES_PER_EDGE * network.edges
        if self.command == "screen":
            self._require_screenable()
            memory += _BYTES_PER_TABLED_EDGE * network.edges + 300 * network.nodes
        elif self.settings.output.trajectory:
            memory += 16 * (self.steps + 1) * network.nodes
        if self.command == "simulate":
            replicas = self.settings.simulation.replicas
            memory += 40 * replicas * network.nodes + _BYTES_PER_TABLED_EDGE * network.edges
            return Estimate(replicas * network.nodes, memory)
        own = {
            "cavity": self._cavity,
            "naive": self._naive,
            "exact": self._exact,
            "mean_field": lambda: Estimate(network.edges, 0),
        }[solver.method]()
        return Estimate(own.work, memory + own.memory)

    def _require_screenable(self) -> None:
        solver = self.settings.solver
        for key, plain in (("method", "cavity"), ("correction", "none")):
            if getattr(solver, key) != plain:
                raise InputError(f"a screen needs `{key}: {plain}`.", f"solver.{key}")
        if self.settings.output.trajectory:
            raise InputError("a screen would ignore this key. Remove it.", "output.trajectory")

    def _cavity(self) -> Estimate:
        model = self.model
        batched, general = split_by_kernel(model)
        degree = model.network.in_degree[batched].astype(float)
        work, memory = float(((degree + 1) * (degree + 2)).sum() / 2), 0.0
        if self.has_pairs:
            general, work = np.arange(model.network.nodes), 0.0
        if len(general):
            inputs = Inputs.of(model, general)
            grid = choose_grid(model, inputs, min(self.temperatures))
            work += grid.work.sum()
            memory = _BYTES_PER_ROW_CELL * grid.row.sum() + _BYTES_PER_TABLED_EDGE * len(
                inputs.edges
            )
        if self.has_pairs:
            self._require_pairs_cover(inputs.degree * grid.row)
            memory += min(_PAIR_BYTES, 30.0 * np.count_nonzero(model.network.out_degree) ** 2)
        return Estimate(work, memory)

    def _require_pairs_cover(self, cells: np.ndarray) -> None:
        network = self.model.network
        if len(complexes_of(network)):
            raise InputError(
                "the pair correction does not cover complexes. Remove it, and check the plain "
                "result with `fastcavity simulate`.",
                "solver.correction",
            )
        if cells.max() > _limits.PAIR_TABLE_CELLS:
            node = int(np.argmax(cells))
            raise InputError(
                f"node {name_of(network, node)} (in-degree {network.in_degree[node]:,}) needs "
                f"{cells[node]:,.0f} table cells, past the pair correction's limit of "
                f"{_limits.PAIR_TABLE_CELLS:,}. Remove the correction or, for real weights, set "
                "a coarser model.resolution.",
                "solver.correction",
            )

    def _naive(self) -> Estimate:
        inputs = Inputs.of(self.model, np.arange(self.model.network.nodes))
        states = float((2.0 ** np.minimum(inputs.degree, 100)).sum())
        node = int(np.argmax(inputs.degree))
        if inputs.degree[node] > _limits.NAIVE_IN_DEGREE:
            cause = f"the limit is {_limits.NAIVE_IN_DEGREE}"
        elif states > _limits.NAIVE_STATES:
            cause = f"all nodes together have {states:.1e} states; the limit is 2^34"
        else:
            grid = exact_grid(self.model, inputs)
            if np.isfinite(grid.work).all():
                return Estimate(states, _BYTES_PER_ROW_CELL * grid.row.sum())
            node, cause = int(np.argmax(grid.work)), "the limit for weights without a unit is 22"
        raise InputError(
            f"naive enumeration cannot finish node {name_of(self.model.network, node)}, which has "
            f"in-degree {inputs.degree[node]:,} ({cause}). Use `method: cavity`.",
            "solver.method",
        )

    def _exact(self) -> Estimate:
        nodes = self.model.network.nodes
        if nodes > _limits.EXACT_NODES:
            raise InputError(
                f"the exact chain is limited to {_limits.EXACT_NODES} nodes, and this network has "
                f"{nodes:,}. Use `fastcavity simulate` for a reference.",
                "solver.method",
            )
        return Estimate(4.0**nodes, 32 * 2.0 ** (1.5 * nodes))
