# The benchmark. tests/bench/README.md has the rows and their method.

ROWS ?=
SCALE ?= 1
RUNS ?= 1

BENCH_DIR = $(abspath $(BUILD))/bench
# Each C file is a program, apart from these two.
BENCH_PROGRAMS = $(patsubst %.c,$(BUILD)/%,$(filter-out %/probe.c %/android.c,$(wildcard tests/bench/*.c)))

# The mount namespace keeps the daemons' mounts from the rest of the machine.
bench:
	@[ "$$(id -u)" = 0 ] || { echo "The benchmark needs root: run 'sudo make bench'." >&2; exit 1; }
	@$(NEED_PACKAGES) tests/bench/packages
	@$(MAKE) $(SUBMAKE_FLAGS) -s $(if $(ALARMFS),,all) bench-programs
	@unshare --mount python3 -B tests/bench/run.py --scale $(SCALE) --runs $(RUNS) \
		--results $(BENCH_DIR) --alarmfs $(abspath $(or $(ALARMFS),$(BUILD)/alarmfs)) \
		--programs $(abspath $(BUILD))/tests/bench $(ROWS)

bench-record:
	@python3 -B tests/bench/record.py $(BENCH_DIR)

bench-programs: $(BENCH_PROGRAMS)

$(BUILD)/tests/bench/day: $(call objects_in,core) $(BUILD)/tests/bench/android.o

$(BENCH_PROGRAMS): %: %.o $(BUILD)/tests/bench/probe.o
	$(LINK) -Wl,--as-needed -o $@ $^ $(ALL_LDLIBS)

.PHONY: bench bench-record bench-programs
