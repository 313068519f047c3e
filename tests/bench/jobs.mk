# The benchmarks of jobs, in a guest and on the host. tests/bench/jobs.md has the rows and their method.

ROUNDS ?= 5

bench-jobs:
	@$(NEED_PACKAGES) conf/debian/packages tests/guest/packages
	@$(MAKE) $(SUBMAKE_FLAGS) -s all $(DEB)
	@$(TEST_ENV) ALARMFS=$(abspath $(BUILD))/alarmfs tests/bench/jobs.sh $(ROUNDS) $(ROWS)

bench-runs: all
	@BUILD=$(abspath $(BUILD)) tests/bench/runs.sh $(ROUNDS) $(ROWS)

.PHONY: bench-jobs bench-runs
