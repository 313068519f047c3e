# The benchmark of jobs, in a guest. tests/bench/jobs.md has the rows and their method.

ROUNDS ?= 5

bench-jobs:
	@$(NEED_PACKAGES) conf/debian/packages tests/guest/packages
	@$(MAKE) $(SUBMAKE_FLAGS) -s all $(DEB)
	@$(TEST_ENV) ALARMFS=$(abspath $(BUILD))/alarmfs tests/bench/jobs.sh $(ROUNDS) $(ROWS)

.PHONY: bench-jobs
