PYTHON ?= python3
BIN := .venv/bin
EXTRAS := train,dev
# The OpenID Connect provider that the sign-on tests start.
PROVIDER := tests/support/provider
# Where the PhysioNet data and the sample messages are; see the README.
WARDWATCH_SHARED_DIR ?= $(abspath ../shared)
export WARDWATCH_SHARED_DIR
# Trust the machine's certificate authorities, as behind a hospital's proxy.
export UV_NATIVE_TLS := 1
# uv installs no bytecode, so with this set every process would compile its imports afresh.
unexport PYTHONDONTWRITEBYTECODE

# The pins suit Python 3.11 and 3.12, the only ones that the `train` extra installs on.
PINS := $(shell $(PYTHON) -c "import sys; print('-c constraints.txt' * (sys.version_info < (3, 13)))")
# uv is several times quicker; pip also honours a mirror set in its own configuration.
install = $(BIN)/uv pip install -q -p $(BIN)/python $(PINS) -e '$(1)' \
	|| $(call by_pip,$(PINS) -e '$(1)')
by_pip = { $(BIN)/python -m ensurepip >/dev/null && $(BIN)/python -m pip install -q $(1); }

.PHONY: demo test test-hosts test-setup lint install bundles constraints clean

demo: .venv/serving
	$(BIN)/wardwatch demo

# One worker more than two cores, since the tests of faults mostly wait.
test: test-setup
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

# Every link between machines is cut in turn, which takes half an hour. It needs root.
test-hosts: test-setup
	WARDWATCH_EVERY_LINK=1 $(BIN)/pytest tests/hosts -sv $(ARGS)

test-setup: .venv/everything
	bash .ci/system-packages
	$(MAKE) $(PROVIDER)/node_modules/.package-lock.json
	$(BIN)/python -m tests.support.compile_model

lint: .venv/everything
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/everything

# Into out/bundles. A shipped file is replaced by hand, as a released model must keep its id.
bundles: .venv/everything
	rm -rf out/physionet2019
	$(BIN)/wardwatch cohort physionet2019 "$(WARDWATCH_SHARED_DIR)/data" --out out/physionet2019
	$(BIN)/python -m benchmarks.shipped_bundles out/physionet2019 --out out/bundles

constraints: $(BIN)/uv
	$(BIN)/uv pip compile -q --all-extras --python-version 3.11 \
		--no-header --no-annotate pyproject.toml -o constraints.txt

clean:
	find app model -name __pycache__ -prune -exec rm -r {} +

$(PROVIDER)/node_modules/.package-lock.json: $(PROVIDER)/package-lock.json
	cd $(PROVIDER) && npm ci --ignore-scripts --no-audit --no-fund

# Giving the environment a pip of its own takes longer than all that uv then installs.
$(BIN)/uv:
	$(PYTHON) -m venv --without-pip .venv
	$(PYTHON) -m pip --python $(BIN)/python install -q -c constraints.txt uv 2>/dev/null \
		|| $(call by_pip,-c constraints.txt uv)

.venv/serving: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,.)
	touch $@

.venv/everything: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,.[$(EXTRAS)])
	$(BIN)/python -m ensurepip --default-pip >/dev/null
	touch $@ .venv/serving
