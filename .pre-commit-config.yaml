# The checks of `make lint`, with the tools of the active environment. See CONTRIBUTING.md.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, markdown]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^(smarterlearn/.*\.py|pyproject\.toml)$
        pass_filenames: false
      - id: static-types
        name: mypy on a user's calls
        entry: mypy tests/static_types.py
        language: system
        files: ^(smarterlearn/.*|tests/static_types)\.py$
        pass_filenames: false
      - id: lint-imports
        name: import-linter
        entry: lint-imports
        language: system
        files: ^(smarterlearn/.*\.py|pyproject\.toml)$
        pass_filenames: false
