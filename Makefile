PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: serve test test-slow lint bench constraints

serve: .venv/.base
	@exec $(BIN)/aradmm serve $(ARGS)

test: .venv/.test
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

# Outages, failovers and full disks, which take minutes of waiting.
test-slow: .venv/.test
	$(BIN)/pytest -n 2 -m slow $(ARGS)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: export OPENBLAS_THREAD_TIMEOUT = 18
bench: .venv/.bench
	for name in suite speed imaging composite conic maros_meszaros statuses invariances resources robustness paper service uploads distributed; do \
		$(BIN)/python -m benchmarks.$$name --write || exit; \
	done

# Pins what is installed now.
constraints: .venv/.bench .venv/.lint
	$(BIN)/python -m pip list --format freeze --exclude aradmm --exclude pip --exclude setuptools > constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; the first time takes about a minute."
	$(INSTALL) -e .
	$(BIN)/python -c "import solvers; solvers.linalg.kernels.compile_all()"
	@touch $@

.venv/.test .venv/.lint .venv/.bench: .venv/.%: .venv/.base
	$(INSTALL) -e ".[$*]"
	@touch $@
