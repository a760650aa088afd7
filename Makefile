# Each target sets up what it needs inside this folder: .venv for Python alone, .conda with R.
PYTHON ?= python3
CONDA ?= $(firstword $(foreach tool,micromamba mamba conda,$(shell command -v $(tool) 2>/dev/null)))
ENV := $(if $(CONDA),.conda,.venv)
RUN := PATH="$(CURDIR)/$(ENV)/bin:$$PATH" RETICULATE_PYTHON="$(CURDIR)/$(ENV)/bin/python"
# Some peers' answers follow the order of a set, so the hash seed is fixed like any other.
PYTEST := PYTHONHASHSEED=0 OPENBLAS_NUM_THREADS=1 python -m pytest -q --numprocesses auto --maxprocesses 4
# The R package carries a copy of the Python code.
R_SOURCES := r-wrapper/DESCRIPTION r-wrapper/NAMESPACE $(wildcard r-wrapper/R/*.R) \
	$(shell find anchorstats r-wrapper/inst -name '*.py')

.PHONY: demo demo-r test test-python test-r studies lint r-tarball check-r vignettes docs replicate bench bench-r coverage

demo: .venv/.core
	.venv/bin/python examples/demo.py

demo-r: .conda/.r-package
	$(RUN) Rscript examples/demo.R

ifneq ($(CONDA),)
test: .conda/.r-package
	$(MAKE) --jobs 2 --no-print-directory test-python test-r
else
test: .venv/.dev
	$(RUN) $(PYTEST) --dist loadgroup -m "not study"
	@echo "Skipped the R package's tests and the rpy2 tests: they need micromamba, mamba or conda."
endif

test-python: .conda/.r-package
	$(RUN) $(PYTEST) --dist loadgroup -m "not study" --with-r

test-r: .conda/.r-package
	cd r-wrapper/tests && $(RUN) OPENBLAS_NUM_THREADS=1 NOT_CRAN=true Rscript testthat.R

# The tests that simulate coverage, refit by brute force, repeat the paper's study or run the manual's R.
studies: $(if $(CONDA),.conda/.r-package,.venv/.dev)
	$(RUN) $(PYTEST) --dist loadgroup -m study $(if $(CONDA),--with-r)

lint: .conda/.r-package
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(RUN) lint-imports --no-cache
	$(RUN) Rscript -e 'found <- c(lintr::lint_package("r-wrapper"), lintr::lint_dir("examples"))' \
		-e 'found <- c(found, lintr::lint_dir("vignettes"), lintr::lint_dir("benchmarks"))' \
		-e 'found <- c(found, lintr::lint_dir("docs"))' \
		-e 'for (lint in found) print(lint); quit(status = length(found) > 0)'

r-tarball: .conda/.r-package
	mkdir -p build && rm -f build/anchorstats_*.tar.gz
	cd build && $(RUN) R CMD build ../r-wrapper

# Runs the examples and the vignette. `make test` runs the tests. The empty repository keeps R from
# asking a server.
check-r: r-tarball
	mkdir -p build/repository/src/contrib && touch build/repository/src/contrib/PACKAGES
	echo 'options(repos = c(CRAN = "file://$(CURDIR)/build/repository"))' > build/profile.R
	cd build && $(RUN) R_PROFILE_USER="$(CURDIR)/build/profile.R" \
		R CMD check --no-manual --no-tests anchorstats_*.tar.gz
	grep -qx 'Status: OK' build/anchorstats.Rcheck/00check.log

# Runs each vignette, and fails if its text output is not what is stored. A progress bar would
# come only on a slow machine.
vignettes: .conda/.r-package
	$(RUN) TQDM_DISABLE=1 $(PYTEST) --dist loadscope --nbval vignettes
	rm -rf build/vignettes && mkdir -p build/vignettes
	$(RUN) Rscript vignettes/render.R build/vignettes
	diff vignettes/from-r.md build/vignettes/from-r.md

# Builds the manual as a site. It needs no network, and R only to read the help pages.
docs: .conda/.dev
	rm -rf build/site build/doctrees
	$(RUN) sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

replicate: .venv/.core
	MPLBACKEND=Agg .venv/bin/python -m replication

bench: .venv/.dev $(if $(CONDA),bench-r)
	.venv/bin/python -m benchmarks.speed

bench-r: .conda/.r-package
	$(RUN) Rscript benchmarks/speed.R

coverage: .venv/.dev
	.venv/bin/python -m benchmarks.coverage
	.venv/bin/python -m benchmarks.pooled
	.venv/bin/python -m benchmarks.cross_fitting
	.venv/bin/python -m benchmarks.glm_coverage
	.venv/bin/python -m benchmarks.survey_coverage
	.venv/bin/python -m benchmarks.imputation_coverage
	.venv/bin/python -m benchmarks.adapt_coverage
	.venv/bin/python -m benchmarks.validation_coverage

.venv/.core: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable ".[plot]"
	touch $@

.venv/.dev: .venv/.core
	.venv/bin/python -m pip install --quiet --editable ".[dev]"
	touch $@

.conda/.r: environment.yml
	$(if $(CONDA),,$(error This needs micromamba, mamba or conda on the path))
	rm -rf .conda
	$(CONDA) env create --quiet --yes --prefix "$(CURDIR)/.conda" --file environment.yml
	touch $@

.conda/.dev: .conda/.r pyproject.toml
	.conda/bin/python -m pip install --quiet --editable ".[dev]"
	touch $@

.conda/.r-package: .conda/.dev $(R_SOURCES)
	$(RUN) R CMD INSTALL --library=.conda/lib/R/library r-wrapper
	touch $@
