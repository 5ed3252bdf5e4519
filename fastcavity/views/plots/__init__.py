"""Figures of results and sweeps, drawn with Matplotlib. No display is needed.

Start with `plot.py`. It turns its input into a `Scene` (`scene.py`), chooses a kind of plot
(`kinds.py`), divides the scene among panels (`panel.py`) and calls the kind's drawing function on
each. To add a kind, write a function of an Axes and a Panel in one of the `*_plots.py` modules,
list it in `kinds.KINDS`, and show it in docs/gallery.md.
"""
