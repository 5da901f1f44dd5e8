# The hook calls the Makefile, so that it runs the same versions and checks as CI.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and import-linter
        entry: make lint
        language: system
        types_or: [python, toml, markdown]
        pass_filenames: false
