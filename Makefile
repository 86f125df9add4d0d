PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
PLATFORMS ?= linux win32 darwin

.PHONY: compiled run test test-slow test-logic test-faults test-kernel test-slurm test-windows lint types bench soak fuzz

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev,cluster]'
	touch $@

# As pip does at install. Where Python may not write bytecode, each start would compile anew.
compiled: $(READY)
	@$(BIN)/python -m compileall -q supervisor cli

# The example has jobs that fail on purpose, so status 1 is the expected one. Each job has only the
# limit that it is to reach, so a busy machine gives the same verdicts.
run: compiled
	$(BIN)/jobsup run -k --file examples/misbehave.csv -- \
		$(BIN)/python examples/misbehave.py {how} || test $$? = 1

# Many tests wait on other processes or on the clock, so there are more workers than cores.
test: compiled
	$(BIN)/pytest -n 4 --dist worksteal -m "not slow" $(ARGS)

# The few that start a cluster or every server, build a project, or install a package.
test-slow: compiled
	$(BIN)/pytest -n 3 --dist worksteal -m slow $(ARGS)

# The scheduler, the workflow and the verdict rule, on a simulated clock.
test-logic: $(READY)
	$(BIN)/pytest tests/logic $(ARGS)

# Fails jobsup's system calls one at a time, through strace. ARGS="--seconds 60" takes a sample.
test-faults: compiled
	$(BIN)/python -m sweep $(ARGS)

# Boots Debian's kernel under QEMU.
test-kernel: compiled
	$(BIN)/pytest tests/kernel --capture=no --timeout=0 $(ARGS)

# Runs Debian's Slurm, in namespaces that have only loopback. It needs root.
test-slurm: compiled
	tests/slurm/isolated.sh $(BIN)/pytest tests/slurm -n 3 --dist worksteal $(ARGS)

# The check against MinGW's headers runs here, and the rest under Wine.
test-windows: $(READY)
	$(BIN)/pytest tests/windows
	tests/windows/wine.sh -m pytest tests/windows -o cache_dir=.wine/pytest $(ARGS)

lint: types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow the editable install, so it reads a copy laid out as the package is.
# Copies of Trio and outcome beside it make their own types win over trio-typing's older stubs.
types: $(READY)
	tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && \
	cp -Rp supervisor "$$tree/jobsup" && cp -Rp cli "$$tree/jobsup/cli" && \
	cp -Rp .venv/lib/python*/site-packages/trio .venv/lib/python*/site-packages/outcome "$$tree" && \
	for platform in $(PLATFORMS); do \
		MYPYPATH="$$tree" $(BIN)/mypy --platform $$platform \
			--cache-dir .mypy_cache/$$platform -p jobsup || exit 1; \
	done

soak: compiled
	$(BIN)/python -m soak $(ARGS)

# atheris has no wheel for some platforms, so it is not among the development dependencies.
fuzz: compiled
	$(BIN)/pip install --quiet atheris
	$(BIN)/python -m fuzz $(ARGS)

bench: compiled
	$(BIN)/pip install --quiet pynisher
	$(BIN)/python -m benchmarks $(ARGS)
