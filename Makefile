PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDERS := api support envs baselines scoring agents planning benchmark cli
# The install links each file by name, so it is redone whenever the list of files changes.
FILES := $(shell find $(FOLDERS) -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d ' ' -f 1)
TRAIN := $(VENV)/.train-$(FILES)
DEV := $(VENV)/.dev-$(FILES)

.PHONY: run test lint results shipped

run: $(TRAIN)
	$(BIN)/finalphase run $(ARGS)

test: $(DEV)
	$(BIN)/pytest --numprocesses 2 $(ARGS)

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --package finalphase

results: $(TRAIN)
	$(BIN)/finalphase bench --suite core,extended,ablation --out results
	$(BIN)/finalphase bench --table examples/drawn-problems.csv --agent ppo --seeds 1 --out results/drawn

shipped: $(TRAIN)
	for file in agents/trained/*.npz; do \
		$(BIN)/finalphase train --problem "$$(basename "$$file" .npz)" --seed 0 --out "$$file" || exit; \
	done

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# Torch goes first and alone, so that a CPU build of the tested version is taken where one is on offer.
# A strict editable install is a tree of links, which editors and type checkers can follow.
$(TRAIN) $(DEV): $(VENV)/.%-$(FILES): pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet "$$(grep '^torch==' constraints.txt)"
	$(BIN)/pip install --quiet --constraint constraints.txt --config-settings editable_mode=strict --editable ".[$*]"
	rm -f $(VENV)/.$*-*
	touch $@
