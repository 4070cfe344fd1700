# Every target sets up what it needs under .venv. ARGS goes to the demo, to pytest or to the benchmark.
SHELL := bash
IN_ENV := source scripts/env.sh &&

.PHONY: demo test lint bench-node setup clean

demo: setup
	@$(IN_ENV) python -m prdimp_ros.ros.demo $(ARGS)

test: lint
	$(IN_ENV) python -m pytest $(ARGS)

lint: setup
	$(IN_ENV) ruff check . && ruff format --check . && mypy

bench-node: setup
	@$(IN_ENV) python -m prdimp_ros.ros.bench $(ARGS)

setup:
	@bash scripts/setup.sh

clean:
	rm -rf .venv build dist *.egg-info
