# The linters at the versions that CI pins. `.venv/bin/pre-commit install` turns this on.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and the import rules
        entry: make lint
        language: system
        types_or: [python, pyi, toml]
        pass_filenames: false
