"""From a YAML config, or the keywords of a Python call, to typed and validated settings.

Start with `settings` and `network_settings`, which declare every key and its valid values. A config
passes through `document` (YAML to plain values), `loader` (overrides, paths and line numbers) and
`settings.validate`, which converts each value with `values`. `loader` also writes settings back.
Nothing here imports NumPy or Numba, so that a mistake in a config is reported at once.
"""
