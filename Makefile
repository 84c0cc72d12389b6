PYTHON ?= python3
BIN := .venv/bin
# The extension is rebuilt when any of these changes. Edits to Python files need no rebuild.
BUILT_FROM := pyproject.toml CMakeLists.txt $(wildcard kernels/*/*)
KERNELS := $(wildcard kernels/*/* tests/emulator/*.cpp tests/emulator/*.h tests/emulator/include/*.h)

.PHONY: demo test lint docs budget bench sanitize installs

demo: .venv/.plot
	$(BIN)/gpuproj demo

test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(KERNELS)

# The variable turns off the theme's notice about its own future, which is not about these pages.
docs: .venv/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build --strict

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

# The manual imports the package from this folder, so it needs no build of the extension.
.venv/.docs: pyproject.toml | $(BIN)/pip
	$(BIN)/python -c 'import tomllib; p = tomllib.load(open("$<", "rb"))["project"];'\
	'print(*p["dependencies"], *p["optional-dependencies"]["docs"], sep="\n")' >$@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@

# Installs the extra that the stamp file is named after.
.venv/.%: $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
