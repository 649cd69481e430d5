PYTHON ?= python3
VENV ?= .venv
# On Linux, set this to PyTorch's index of CPU builds (its install page gives the address)
# to avoid several GB of CUDA libraries that are never used: make demo TORCH_INDEX=...
TORCH_INDEX ?=

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --no-compile --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile \
	--no-loadscope-reorder
TYPED := build/typed
BUNDLE := build/misra/c

.PHONY: demo test test-slow bench lint misra
.NOTPARALLEL:

demo: $(VENV)/.installed
	$(BIN)/minn-bms demo --out demo

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow" $(PYTEST_ARGS)

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow $(PYTEST_ARGS)

bench: $(VENV)/.installed-dev
	$(BIN)/python -m pytest benchmarks --capture=no $(PYTEST_ARGS)

# Neither the layer check nor mypy follows setuptools' folder mapping, so both read links laid out
# as installed.
lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TYPED)
	mkdir -p $(TYPED)/minn_bms
	for path in minn_bms/* export runtime firmware_sim; do \
		ln -s "../../../$$path" $(TYPED)/minn_bms/ || exit; \
	done
	ln -s ../../benchmarks $(TYPED)/
	cd $(TYPED) && "$(abspath $(BIN))/lint-imports" ../../pyproject.toml --no-cache
	cd $(TYPED) && "$(abspath $(BIN))/mypy" --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache --exclude /test_ minn_bms benchmarks

# Any output of cppcheck fails this, so that an addon which cannot run does not pass.
misra: $(VENV)/.installed
	rm -rf build/misra
	$(BIN)/python -m minn_bms export --out build/misra
	gcc -std=c99 -Wall -Wextra -Wconversion -Wshadow -Werror -fsyntax-only $(BUNDLE)/*.c
	cppcheck --addon=misra --enable=warning,portability --std=c99 --quiet -D__GNUC__=12 -UMINN_LANES \
		--suppressions-list=.ci/misra-deviations.txt $(BUNDLE)/*.c > build/misra/findings.txt 2>&1
	! grep . build/misra/findings.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or newer is needed. Name one: make PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(if $(TORCH_INDEX),$(INSTALL) --index-url "$(TORCH_INDEX)" torch)
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(INSTALL) --editable ".[dev]"
	touch $@
