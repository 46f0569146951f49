# `make demo` and `make test` need Python 3.11 or later and a C++ compiler. The rest comes from PyPI.

PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
BOARDS := icebreaker ulx3s ecpix5

.PHONY: demo test lint boards $(BOARDS) install compiler clean

demo: compiler install
	$(BIN)/tieline run

test: compiler install
	$(BIN)/pytest -n 2 --dist loadgroup

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

boards: $(BOARDS)

$(BOARDS): install
	$(BIN)/tieline build $@ --out build

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	|| { echo "Tieline needs Python 3.11 or later: install it, or set PYTHON." >&2; exit 3; }
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

compiler:
	@for name in $(if $(filter default,$(origin CXX)),c++ g++ clang++,$(firstword $(CXX))); do \
		command -v "$$name" >/dev/null && exit 0; \
	done; echo "Tieline needs a C++ compiler: install g++ or clang++, or set CXX." >&2; exit 3

clean:
	rm -rf .venv build out
