# Each target sets up what it needs. `make test PYTHON=python3.13 VENV=.venv313` picks another Python.
PYTHON ?= python3
VENV ?= .venv
SETTING ?= quick
# What pip installs. `PROJECT=.` builds a wheel instead.
PROJECT ?= --editable .
PIP = $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check

.PHONY: run test lint benchmark gpu-benchmark gpu-report cuda-report paper traps

run: $(VENV)/with-nothing
	$(VENV)/bin/lifted-jax compare grid:5

test: $(VENV)/with-test
	$(VENV)/bin/python -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal \
		$(ARGUMENTS)

lint: $(VENV)/with-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

benchmark: $(VENV)/with-benchmark
	$(VENV)/bin/python -m experiments.benchmark $(ARGUMENTS)

gpu-benchmark: $(VENV)/with-cuda benchmark

paper: $(VENV)/with-nothing
	$(VENV)/bin/python -m experiments.paper $(SETTING)

traps: $(VENV)/with-nothing
	$(VENV)/bin/python -m experiments.traps $(ARGUMENTS)

# Registers and spills of the CUDA kernel. It needs nvcc, and no GPU.
cuda-report:
	nvcc -std=c++17 -O3 -DLIFTED_GRID -arch=sm_80 --fmad=false -diag-suppress=186 \
		--resource-usage -c kernels/native/grid.cu -o /dev/null

# CUDA's compiler without a GPU must stay out of the everyday environment.
gpu-report: .venv-gpu/ready
	JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 JAX_PLATFORMS=cpu \
		.venv-gpu/bin/python -m experiments.gpu_report $(TARGET)

.venv-gpu/ready: pyproject.toml
	$(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/python -m pip install --quiet $(PROJECT) nvidia-cuda-nvcc-cu12 \
		jax==0.10.2 jax-cuda12-plugin==0.10.2 jax-cuda12-pjrt==0.10.2
	touch $@

$(VENV)/with-nothing: pyproject.toml $(wildcard kernels/native/*)
	$(PYTHON) -m venv $(VENV)
	$(PIP) $(PROJECT)
	touch $@

# The project is installed by now, so this adds its extras without compiling it again.
$(VENV)/with-%: $(VENV)/with-nothing
	$(PIP) "lifted-jax[$*]"
	touch $@
