# Every target sets up what it needs under .venv. ARGS goes to the demo, to pytest or to the benchmark.
SHELL := bash
IN_ENV := source scripts/env.sh &&

.PHONY: demo test lint docs bench-node setup clean

demo: setup
	@$(IN_ENV) python -m prdimp_ros.ros.rig.demo $(ARGS)

# A sourced ROS brings pytest plugins that fail to load under a current pytest, so only xdist is loaded.
# The tests start many processes. Where bytecode is not kept, as in many containers, each would compile PyTorch anew.
test: export PYTHONDONTWRITEBYTECODE =
test: lint .venv/openvino
	$(IN_ENV) PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 python -m pytest -p xdist.plugin -n 2 --dist loadfile $(ARGS)

# It has the same module name as the usual ONNX Runtime, so it gets a folder of its own. Without it, one test is skipped.
.venv/openvino: | setup
	-.venv/bin/python -m pip install --quiet --no-deps --no-compile --target $@ onnxruntime-openvino

lint: setup
	$(IN_ENV) ruff check . && ruff format --check . && lint-imports --no-cache --no-logo && mypy

docs: setup
	$(IN_ENV) python scripts/reference_pages.py

bench-node: setup
	@$(IN_ENV) python -m prdimp_ros.ros.rig.bench $(ARGS)

setup:
	@bash scripts/setup.sh

clean:
	rm -rf .venv build dist *.egg-info
