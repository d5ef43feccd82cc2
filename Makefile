# Short for scripts/make.py, which needs no make. ARGS go to `deahc reproduce`, or to pytest.
PYTHON ?= python3

.PHONY: reproduce test quick lint

reproduce:
	$(PYTHON) scripts/make.py reproduce $(SECTION) $(ARGS)

test quick lint:
	$(PYTHON) scripts/make.py $@ $(ARGS)
