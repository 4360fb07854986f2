PYTHON ?= python3
BIN := .venv/bin
PINS := true

.PHONY: demo test lint docs test-backbones test-browser test-oldest test-torchvision

demo: .venv/installed
	$(BIN)/destin compare --data mnist-5k --preset small --out results

test: .venv/installed
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2

lint: .venv/installed-layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

# Needs Chromium or Chrome on the PATH, or its path in CHROMIUM.
test-browser: .venv/installed-browser
	$(BIN)/pytest -q -m browser

# Every dependency at its lower bound. Those releases have wheels for Python 3.11 and 3.12.
test-oldest: .venv-oldest/installed
	OMP_NUM_THREADS=1 .venv-oldest/bin/pytest -q -n 2

# torchvision brings several gigabytes, so it gets an environment of its own.
test-torchvision: .venv-torchvision/installed
	.venv-torchvision/bin/pytest -q -m torchvision

# The same goes for the pretrained networks, whose weights it downloads from Hugging Face.
test-backbones: .venv-backbones/installed
	.venv-backbones/bin/pytest -q -m backbones

.venv/installed .venv-oldest/installed: EXTRAS = dev
.venv-oldest/installed: PINS = $(PYTHON) .ci/lowest.py
.venv-torchvision/installed: EXTRAS = dev,torchvision
.venv-backbones/installed: EXTRAS = dev,backbones
%/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv $*
	$(PINS) > $*/pins.txt
	$*/bin/python -m pip install --quiet --constraint $*/pins.txt --editable ".[$(EXTRAS)]"
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
