"""The nodes that fit no batch: by the Fourier series or by tables, as each temperature suits."""

import numpy as np

from ..._threads import Split
from ...kernels.fourier import Fields, Scratch, Series, respond_by_fourier, update_by_fourier
from ...kernels.lanes import WIDTH, scratch_rows
from ...model.model import Model
from .cost import DENSITY_DIGITS, DIGITS, choose, most_frequencies
from .general_tables import GeneralTables
from .grid import temperature_tier
from .plan import Wide


def series_at(model: Model, temperature: float) -> Series:
    return Series(float(temperature), model.noise.law == "logistic", DIGITS, False)


def series_fields(model: Model, wide: Wide, inputs: np.ndarray) -> Fields:
    scale, threshold = model.coupling * model.network.unit[wide.nodes], model.threshold[wide.nodes]
    centre = -2 * threshold if model.is_spin else scale * wide.total / 2 - threshold
    scale *= 4 if model.is_spin else 1
    return Fields(wide.indptr, inputs, wide.multiple, scale, centre, wide.absolute, wide.largest)


def series_scratch(
    model: Model, wide: Wide, rows: np.ndarray, tier: float, threads: int
) -> Scratch:
    inputs = frequencies = 0
    if len(rows):
        with np.errstate(over="ignore", invalid="ignore"):  # only in rows that are not chosen
            most = most_frequencies(model, wide, tier, DENSITY_DIGITS)
        inputs, frequencies = wide.degree[rows[0]], most[rows].max()
    lengths = inputs, *[WIDTH * frequencies] * 2, 1
    return Scratch(*(scratch_rows(threads, int(n)) for n in lengths))


class WideNodes:
    """`inputs` gives the place in the state of each of `wide.edges`, and `position` of each node.

    Without `position`, the state has an entry for each edge, and the nodes can respond.
    """

    def __init__(
        self,
        model: Model,
        wide: Wide,
        threads: int,
        inputs: np.ndarray,
        position: np.ndarray | None,
        exact_row: int = 0,
    ) -> None:
        self.model, self.wide, self.threads = model, wide, threads
        self.position, self.exact_row = position, exact_row
        self.fields = series_fields(model, wide, inputs)
        self.tier: float | None = None
        self.by_table = np.zeros(0, np.intp)
        self.general: GeneralTables | None = None

    def set_temperature(self, temperature: float) -> None:
        if temperature_tier(temperature) != self.tier:
            self._choose(temperature_tier(temperature))
        self.series = series_at(self.model, temperature)
        if self.general:
            self.general.set_temperature(temperature)

    def _choose(self, tier: float) -> None:
        choice = choose(self.model, self.wide, tier)
        exact_row = max(choice.exact_row, self.exact_row)
        if len(choice.by_table) == 0:
            self.general = None
        elif not (
            self.general
            and self.general.exact_row == exact_row
            and np.array_equal(choice.by_table, self.by_table)
        ):
            nodes = self.wide.nodes[choice.by_table]
            self.general = GeneralTables(self.model, nodes, self.threads, self.position, exact_row)
        self.tier, self.by_series, self.by_table = tier, choice.by_series, choice.by_table

        self.split = Split.by_cost(choice.series_time, self.threads)
        self.scratch = series_scratch(
            self.model, self.wide, self.by_series, tier, self.split.threads
        )

    def forget_errors(self) -> None:
        self.scratch.error_bound.fill(0)
        if self.general:
            self.general.forget_errors()

    @property
    def error_bound(self) -> float:
        """The largest in any update since `forget_errors`."""
        of_series = float(self.scratch.error_bound.max())
        return max(of_series, self.general.error_bound) if self.general else of_series

    def update(self, state: np.ndarray, updated: np.ndarray) -> None:
        """Write an entry for each of `wide.nodes` that is free."""
        if len(self.by_series):
            update_by_fourier(
                self.split, self.by_series, self.fields, self.series, state, updated, self.scratch
            )
        if self.general:
            averages = np.empty(len(self.by_table))
            self.general.update(state, averages)
            updated[self.by_table] = averages

    def respond(
        self, at_edges: np.ndarray, value: np.ndarray, response: np.ndarray, is_density: bool
    ) -> float:
        """Returns a bound on the error of each average, even with one input forced on or off."""
        averages, bound = np.zeros(len(self.wide.nodes)), 0.0
        if len(self.by_series):
            series = self.series
            if is_density:
                series = series._replace(digits=DENSITY_DIGITS, is_density=True)
            self.scratch.error_bound.fill(0)
            respond_by_fourier(
                self.split,
                self.by_series,
                self.fields,
                series,
                at_edges,
                averages,
                response,
                self.scratch,
            )
            bound = float(self.scratch.error_bound.max())
        if self.general:
            averages[self.by_table], of_tables = self.general.respond(
                at_edges, response, is_density
            )
            bound = max(bound, of_tables)
        value[self.wide.nodes] = averages
        return bound
