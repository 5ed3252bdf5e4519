# Runs the project's own tools, so that a commit is held to what CI holds it to.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff and mypy
        entry: make lint
        language: system
        types_or: [python, toml]
        pass_filenames: false
