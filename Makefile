PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
compile = $(BIN)/python -c "import solvers; solvers.linalg.kernels.compile_all($(1))"
BENCHMARKS := suite restoration cameras large million quadratic planning resolve small_models composite conic \
	statuses gaps constructed conflicts invariances resources robustness paper rules overhead service \
	uploads program_files distributed soak

.PHONY: serve test test-slow lint bench image constraints

serve: .venv/.kernels
	@exec $(BIN)/aradmm serve $(ARGS)

test: .venv/.test .venv/.kernels
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

# Outages, failovers, full disks and fuzzing, which take minutes.
test-slow: .venv/.test .venv/.kernels .venv/.generator
	$(BIN)/pytest -n 2 -m slow $(ARGS)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: export OPENBLAS_THREAD_TIMEOUT = 18
bench: .venv/.bench .venv/.adelie
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name --write || exit; done

# Builds the Dockerfile with buildah, and serves a job from it. It needs root, but no registry.
image: .venv/.test
	$(BIN)/pytest -m image $(ARGS)

# Pins what is installed now.
constraints: .venv/.bench .venv/.lint
	$(BIN)/python -m pip list --format freeze --exclude aradmm --exclude pip --exclude setuptools > constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv and compiling; the first time takes a minute or two."
	$(INSTALL) -e .
	@touch $@

# Two processes work through the kernels from opposite ends.
.venv/.kernels: .venv/.base
	$(call compile,backwards=True) & $(call compile,) && wait $$!
	@touch $@

# Each of these needs versions that clash with ours, so it has an environment of its own.
.venv/.adelie: PACKAGE = adelie==1.1.52
.venv/.generator: PACKAGE = openapi-python-client==0.29.1
.venv/.adelie .venv/.generator: .venv/.%: | $(BIN)/python
	$(PYTHON) -m venv .venv/$*
	.venv/$*/bin/python -m pip install --quiet --disable-pip-version-check $(PACKAGE)
	@touch $@

.venv/.test .venv/.lint .venv/.bench: .venv/.%: .venv/.base
	$(INSTALL) -e ".[$*]"
	@touch $@
