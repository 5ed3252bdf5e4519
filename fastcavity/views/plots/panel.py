"""One panel of a figure, with the parts that several kinds of plot draw in the same way."""

import math
import textwrap
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.container import Container
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from ..sweeps import Status
from .scene import PlotCase, Scene, evenly_spaced

MOST_COLOURS = 10  # in Matplotlib's default cycle
_MARKERS = {"×": "X", "■": "s", "●": "o"}
_MOST_IN_LEGEND = 16
_CHARACTERS_UNDER_A_PANEL = 40
_CHARACTERS_PER_INCH = 9  # in a title


class Panel(Scene):
    """A scene that is being drawn on an Axes. A kind of plot adds to its legend and remarks.

    Attributes
    ----------
    entries
        The legend's labels and artists for the data. Of many, only some are shown.
    keys
        The legend's further labels and artists, which explain styles and marks.
    remarks
        Small lines of text that go above the panel.
    """

    def __init__(self, ax: Axes, scene: Scene) -> None:
        super().__init__(**vars(scene))
        self.ax = ax
        self.entries: list[tuple[str, Artist | Container]] = []
        self.keys: dict[str, Artist] = {}
        self.remarks: list[str] = []
        ax.set_title(self.title)

    def finish(self, width: float) -> None:
        """Draw the legend and the remarks, and fit the title into `width` inches above those."""
        ax = self.ax
        named = [(label, handle) for label, handle in self.entries if label]
        count = f"{_MOST_IN_LEGEND} of {len(named):,}" if len(named) > _MOST_IN_LEGEND else None
        if shown := [*evenly_spaced(named, _MOST_IN_LEGEND), *self.keys.items()]:
            # Matplotlib hides a label that begins with an underscore, unless it is passed.
            labels, handles = zip(*shown, strict=True)
            style = {"frameon": False, "fontsize": 8, "title_fontsize": 8, "title": count}
            ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), **style)
        remarks = "\n".join(self.remarks)
        ax.text(1, 1.01, remarks, transform=ax.transAxes, ha="right", va="bottom", size=8)
        title = wrapped(ax.get_title(), math.ceil(width * _CHARACTERS_PER_INCH))
        ax.set_title(title, pad=6 + 11 * len(self.remarks))  # in points

    def mark(self, points: ArrayLike, meaning: str, symbol: str = "×") -> None:
        """Put a symbol at each (x, y) of an image, and say above the panel what it means."""
        if np.size(points):
            x, y = np.transpose(points)
            self.ax.plot(x, y, _MARKERS[symbol], c="w", mec="k", label=meaning, clip_on=False)
            self.remarks.append(f"{symbol} {meaning}")

    def cross_unconverged(self, cases: Sequence[PlotCase], x: np.ndarray, y: np.ndarray) -> None:
        """Put crosses on a curve where its cases did not converge."""
        if where := [n for n, case in enumerate(cases) if case.status == Status.UNCONVERGED]:
            self.keys["not converged"] = self.ax.plot(x[where], y[where], "kx", zorder=3)[0]

    def name_bars(self, names: list[str]) -> None:
        """Label horizontal bars from the top down, over an axis whose numbers cannot touch."""
        name_ticks(self.ax.yaxis, names)
        self.ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
        self.ax.axvline(0, color="black", lw=0.8)
        # Matplotlib spaces its ticks for numbers of three digits, and small changes have more.
        self.ax.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
        self.ax.tick_params(axis="x", labelsize=8)
        self.ax.xaxis.set_major_formatter(_plain_number)

    def bars(self, draw: Callable[..., Container], rows: np.ndarray, labels: list[str]) -> None:
        """Draw a group of bars for each column, by `ax.bar` or `ax.barh`, and label the rows."""
        thickness = 0.8 / len(rows)
        for n, colour in enumerate(colours(len(rows))):
            centres = np.arange(rows.shape[1]) - 0.4 + (n + 0.5) * thickness
            self.entries.append((labels[n], draw(centres, rows[n], thickness, color=colour)))

    def activity_image(self, probability: np.ndarray, label: str) -> None:
        """Draw a matrix of probabilities on the whole range of the scale, with a colour bar."""
        image = self.ax.imshow(self.scale(probability), aspect="auto", interpolation="nearest")
        image.set(cmap=self.scale.colour_map, clim=(self.scale.lowest, 1))
        self.ax.figure.colorbar(image, ax=self.ax, label=label)


def _plain_number(value: float, position: float) -> str:
    # Rounding removes the noise of a tick at zero, and adding 0 removes its sign.
    return f"{round(value, 14) + 0:g}".replace("-", "−")


def colours(count: int) -> list[ColorType]:
    """Return distinct colours: the default cycle if it suffices, and otherwise a gradient."""
    if count <= MOST_COLOURS:
        return [f"C{n}" for n in range(count)]
    return list(colormaps["viridis"](np.linspace(0, 0.95, count)))


def name_ticks(axis: Axis, labels: Sequence[str], most: int = 200) -> None:
    """Label at most `most` of the positions 0, 1, 2, ..., turning labels that would touch."""
    stride = max(1, math.ceil(len(labels) / most))
    shown = labels[::stride]
    axis.set_ticks(range(0, len(labels), stride), shown, fontsize=8)
    width = len(shown) * (2 + max(map(len, shown), default=0))
    if axis is axis.axes.xaxis and width > _CHARACTERS_UNDER_A_PANEL:
        axis.set_tick_params(labelrotation=90)


def wrapped(text: str, width: int = 42) -> str:
    """Break a text into lines, but only at spaces, so that an escape of `literal` stays whole."""
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
