# Each target installs what it needs into $(VENV), at the versions in constraints.txt. ARGS go to its program.
VENV ?= .venv
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11 python; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
BIN := $(VENV)/bin

.PHONY: demo quick test lint bench soak
.NOTPARALLEL:

demo: $(VENV)/.installed-demo
	@$(BIN)/foldwatch demo $(ARGS)

# The linters, and the tests that start no server and no browser.
quick: lint
	QUICK=1 $(BIN)/python -m pytest -q -rfE -n 2 --dist loadfile $(ARGS)

# Tests of services mostly wait, so three at a time keep two cores busy.
test: lint
	$(BIN)/python -m tests.warm_up
	$(BIN)/python -m pytest -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

# The second core meanwhile compiles the kernels, or every process of the tests would do so for itself.
lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/python -m consumers.demo.warm_up & $(BIN)/mypy; status=$$?; wait $$! && exit $$status

bench: $(VENV)/.installed-bench
	@$(BIN)/python -m benchmarks $(ARGS)

soak: $(VENV)/.installed-test
	@$(BIN)/python -m tests.faults.soak $(ARGS)

EXTRAS_demo := local
EXTRAS_test := local,test
EXTRAS_bench := local,test,bench

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing foldwatch[$(EXTRAS_$*)] into $(VENV); this happens once." >&2
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[$(EXTRAS_$*)]' >&2
	@touch $@

# pip is the last thing that venv makes, so an environment that was left half made is made again.
$(BIN)/pip:
	@$(or $(PYTHON),$(error Foldwatch needs Python 3.11 or newer; set PYTHON to one)) -m venv $(VENV)
