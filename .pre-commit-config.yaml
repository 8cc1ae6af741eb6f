# The hooks use the pinned linters that `make lint` installs in .venv.
repos:
  - repo: local
    hooks:
      - id: ruff
        name: ruff
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi]
      - id: cython-lint
        name: cython-lint
        entry: sh -c 'PATH="$PWD/.venv/bin:$PATH" cython-lint "$@"' --
        language: system
        types: [cython]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^bgen_fast/
        pass_filenames: false
      - id: import-linter
        name: import-linter
        entry: .venv/bin/lint-imports --no-cache
        language: system
        files: ^bgen_fast/
        pass_filenames: false
