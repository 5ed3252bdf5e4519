"""From a YAML config, or the keywords of a Python call, to typed and validated settings.

Start with `settings` and `network`, which declare every key. A config passes through `document`
(YAML to plain values), `loader` (overrides, paths and line numbers) and `validation` (plain values
to settings), which converts single values with `values`. `loader` also writes them back.
Nothing here imports NumPy or Numba, so that a mistake in a config is reported at once.
"""
