# Short for scripts/make.py, which needs no make. SECTION and ARGS go to `deahc reproduce`.
PYTHON ?= python3

.PHONY: reproduce test lint

reproduce:
	$(PYTHON) scripts/make.py reproduce $(SECTION) $(ARGS)

test lint:
	$(PYTHON) scripts/make.py $@
