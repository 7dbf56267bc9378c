# Short forms of "python tasks.py TASK".
PYTHON ?= python3
TASKS = demo test test-core test-slow lint benchmark docs

.PHONY: $(TASKS)
$(TASKS):
	$(PYTHON) tasks.py $@
