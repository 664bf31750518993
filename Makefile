PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDERS := envs baselines scoring agents benchmark cli

.PHONY: run test lint results shipped

run: $(VENV)/.train
	$(BIN)/finalphase run $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 $(ARGS)

# mypy needs to see the folders as the one package that they install as.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	links=$$(mktemp -d) && trap 'rm -rf "$$links"' EXIT && mkdir "$$links/finalphase" && \
	for folder in $(FOLDERS); do ln -s "$(CURDIR)/$$folder" "$$links/finalphase/"; done && cd "$$links" && \
	"$(abspath $(BIN))/mypy" --config-file "$(CURDIR)/pyproject.toml" --cache-dir "$(CURDIR)/.mypy_cache" -p finalphase

results: $(VENV)/.train
	$(BIN)/finalphase bench --suite core,extended,ablation --out results
	$(BIN)/finalphase bench --table examples/drawn-problems.csv --agent ppo --seeds 1 --out results/drawn

shipped: $(VENV)/.train
	for file in agents/trained/*.npz; do \
		$(BIN)/finalphase train --problem "$$(basename "$$file" .npz)" --seed 0 --out "$$file" || exit; \
	done

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# Torch goes first and alone, so that a CPU build of the tested version is taken where one is on offer.
$(VENV)/.train $(VENV)/.dev: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet "$$(grep '^torch==' constraints.txt)"
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[$*]"
	touch $@
