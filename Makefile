PYTHON ?= python3
BIN := .venv/bin
# The extension is rebuilt when any of these changes. Edits to Python files need no rebuild.
BUILT_FROM := pyproject.toml CMakeLists.txt $(wildcard kernels/*/*)
KERNELS := $(wildcard kernels/*/* tests/emulator/*.cpp tests/emulator/*.h tests/emulator/include/*.h)

.PHONY: demo test lint budget bench sanitize installs

demo: .venv/.plot
	$(BIN)/gpuproj demo

test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(KERNELS)

budget: .venv/.dev
	$(BIN)/python -m bench.cuda_budget

bench: .venv/.bench
	$(BIN)/python -m bench

sanitize: .venv/.dev
	bash .ci/sanitize

installs: .venv/.dev
	bash .ci/installs

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# Installs the extra that the stamp file is named after.
.venv/.%: $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
