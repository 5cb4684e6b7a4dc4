PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

# Tests and reports start Python many times, and each start would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: test test-slow lint export outputs readme docs installs lowest report bench widget-screenshot

# One worker takes a whole file, so that a PyMC model that its tests share is compiled once.
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

test: lint  ## Linters, every notebook, the export check and the quick tests
	$(PYTEST) -m "not slow"

test-slow: $(READY)  ## Long simulations, whole reports and most of what compiles a PyMC model
	$(PYTEST) -m slow

lint: $(READY)  ## Style, types and the order of the folders
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

export: $(READY)  ## Write rctbayes/ from nbs/
	$(BIN)/nbdev-export

outputs: export  ## Run notebooks and store their outputs; NBS=path picks some
	$(BIN)/python tests/notebook_outputs.py $(NBS)

readme: $(READY)  ## Write README.md from nbs/index.ipynb
	$(BIN)/python tools/readme.py

docs: $(READY)  ## The manual, as _docs/index.html
	@command -v quarto >/dev/null || { echo "The manual is built with Quarto, which is not on the PATH."; \
	echo "Get it from https://quarto.org/docs/get-started/, or install and activate conda-forge's quarto."; exit 1; }
	$(BIN)/python -m tools.api
	$(BIN)/nbdev-docs

installs: $(READY)  ## Install from a wheel, an sdist and git, and write every kind of report
	$(BIN)/python tests/installs.py

lowest: $(READY)  ## Read, simulate, save and report with the lowest declared versions
	$(BIN)/python tests/installs.py --lowest

report: $(READY)  ## The anticoagulant study, as report/report.html
	$(BIN)/rctbayes report rctbayes/templates/vte.yaml -o report

bench: $(READY)  ## Every figure beside its target; ONLY=word picks some, BASE=commit adds ratios
	$(BIN)/python tests/benchmarks/run.py $(ONLY) $(if $(BASE),--base $(BASE))

widget-screenshot: $(READY)  ## Work the boundary tuner in JupyterLab and Chromium; save its picture
	$(BIN)/python -m pip install --quiet --editable ".[browser]"
	$(BIN)/python tests/browser/drive_tuner.py

# pip would compile on one core, and the libraries' own tests too.
$(READY): settings.ini setup.py pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	-$(BIN)/python -m compileall -qq -j 0 -x '/site-packages/.*/tests/' .venv/lib rctbayes
	touch $@
