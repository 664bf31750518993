PYTHON ?= python3
VENV ?= .venv
OLDEST := $(VENV)-oldest
BIN := $(VENV)/bin
FOLDERS := api support envs baselines scoring agents planning benchmark cli
# The install links each file by name, so it is redone whenever the list of files changes.
FILES := $(shell find $(FOLDERS) -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d ' ' -f 1)
TRAIN := $(VENV)/.train-$(FILES)
DEV := $(VENV)/.dev-$(FILES)
TORCH := $(VENV)/.torch
INSTALL := pip install --quiet $(INSTALL_FLAGS)
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal
# Without cached bytecode, each of the many processes that the tests start would compile our source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-all lint docs oldest torch results speed backtests shipped

run: $(TRAIN)
	$(BIN)/finalphase run $(ARGS)

test: $(DEV)
	$(PYTEST) -m "not slow" $(ARGS)

# Adds what is slow by nature: the wheel, the cluster, the manual's examples, the shipped agents and longer training.
test-all: test
	$(PYTEST) -m slow $(ARGS)

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --package finalphase

docs: $(DEV)
	$(BIN)/zensical build --strict --clean
	for file in $$(find results -name runs -prune -o -name results.json -print); do \
		$(BIN)/finalphase report "$$file" --out "site/$$(dirname "$$file")" > /dev/null || exit; \
	done

# The main job, and the tests of all that leans on Gymnasium, on the lowest versions that pyproject.toml allows.
# Torch is the exception: it is large, so this environment links to the one that is installed already.
oldest: $(TORCH)
	$(PYTHON) -m venv --clear $(OLDEST)
	ln -s $(abspath $(VENV))/lib/*/site-packages/*torch* $(OLDEST)/lib/*/site-packages
	grep -oE '[a-z0-9-]+>=[0-9.]+' pyproject.toml | grep -vE '^(setuptools|torch)>' | sed 's/>=/==/' > $(OLDEST)/lowest.txt
	rm -rf build/lib
	$(OLDEST)/bin/$(INSTALL) --constraint $(OLDEST)/lowest.txt ".[train,test]"
	$(OLDEST)/bin/finalphase run --horizon 1 --steps 4000 --out $(OLDEST)/run
	$(OLDEST)/bin/finalphase solve --table examples/made-up-parts.csv --out $(OLDEST)/plan.xlsx
	$(OLDEST)/bin/pytest --quiet -p no:cacheprovider --disable-warnings tests/envs/test_final_phase_vector_env.py \
		tests/scoring/test_agents_environments.py -k 'vector_env or autoreset or normaliser or masks'

BENCH := $(BIN)/finalphase bench
SCORECARD := $(BIN)/finalphase scorecard
PRACTICE := $(SCORECARD) --practice --task clean,late-rewards
results: $(DEV)
	$(BENCH) --suite core,extended,ablation,uncertain,batches,range,kits --out results/runs/suites
	$(BENCH) --problem setup-cost,lumpy,uncertain-wide --agent ppo-alone --seeds 3 --out results/runs/ppo-alone
	$(BIN)/finalphase report results/runs/suites/results.json results/runs/ppo-alone/results.json --out results
	$(BENCH) --table examples/drawn-problems.csv --agent ppo --seeds 1 --out results/drawn
	$(BENCH) --table examples/drawn-slow-movers.csv --agent ppo --seeds 1 --out results/slow-movers
	$(BENCH) --table examples/drawn-stocked.csv --agent ppo --seeds 1 --out results/stocked
	$(BENCH) --suite scorecard --out results/scorecard
	$(SCORECARD) one-file-ppo --quick --seeds 10 --out results/runs/quick-one-file
	$(SCORECARD) ppo stock-ppo stock-dqn --quick --seeds 3 --out results/runs/quick-others
	$(BIN)/finalphase report results/runs/quick-*/results.json --out results/quick
	$(SCORECARD) one-file-ppo ppo --dial all --seeds 6 --out results/dials
	$(SCORECARD) one-file-ppo --dial all --quick --seeds 6 --out results/quick-dials
	cd examples && $(abspath $(BIN))/finalphase scorecard jax_ppo:learn --seeds 3 --out ../results/jax
	$(PRACTICE) one-file-ppo --sweep rate=7e-4,2e-3,7e-3,2e-2,7e-2 --out results/runs/rate-one-file
	$(PRACTICE) stock-ppo --sweep rate=4e-4,1.3e-3,4e-3,1.3e-2,4e-2 --out results/runs/rate-stock
	$(BIN)/finalphase report results/runs/rate-* --out results/sensitivity/rate
	$(PRACTICE) one-file-ppo stock-ppo --sweep gae_lambda=0.3,0.6,0.9,0.95,1.0 --out results/sensitivity/gae-lambda
	$(BIN)/python results/planner/run.py
	rm -f results/scorecard/controls.jsonl
	$(BIN)/python results/scorecard/controls.py
	cd results/scorecard && $(abspath $(BIN))/python parts.py ../runs/parts
	$(BIN)/python -m finalphase.benchmark.reporting.published results/scorecard/results.json results/quick/results.json \
		results/dials/results.json results/quick-dials/results.json benchmark/reporting/baselines.json

# To renew one group alone: make speed ARGS="--only kits"
speed: $(DEV)
	$(BIN)/finalphase speed --full --update results/speed.json $(ARGS)

# DATA is a folder with the four catalogues that docs/planning.md names.
backtests: $(DEV)
	for split in raf-42 raf-56 auto-12 auto-16 carparts-25 carparts-34 oil-28 oil-37; do \
		$(BIN)/finalphase backtest "$(DATA)/$${split%-*}.csv" --period 1/12 --fit-periods "$${split#*-}" --json \
			--out finalphase-backtest > "results/backtests/$$split.json"; \
	done

shipped: $(TRAIN)
	for file in agents/trained/*.npz; do \
		name=$$(basename "$$file" .npz | sed s/generalist/default-range/); \
		$(BIN)/finalphase train --problem "$$name" --seed 0 --out "$(VENV)/shipped.npz" || exit; \
		mv "$(VENV)/shipped.npz" "$$file"; \
	done

# Torch goes first and alone, so that a CPU build of the tested version is taken where one is on offer.
torch: $(TORCH)
$(TORCH): constraints.txt
	test -e $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/$(INSTALL) "$$(grep '^torch==' constraints.txt)"
	touch $@

# A strict editable install is a tree of links, which editors and type checkers can follow.
$(TRAIN) $(DEV): $(VENV)/.%-$(FILES): pyproject.toml $(TORCH)
	$(BIN)/$(INSTALL) --constraint constraints.txt --config-settings editable_mode=strict --editable ".[$*]"
	rm -f $(VENV)/.$*-*
	touch $@
