# The tests on other systems and CPUs. tests/matrix/README.md says how they are built and run.

SYSTEMS ?= debian12-amd64 debian13-amd64 debian12-armhf debian13-armhf debian13-arm64 \
	debian12-i386 musl-amd64

# CI runs every test on this machine's own system anyway.
OTHER_SYSTEMS = $(filter-out debian$(shell . /etc/os-release; echo $$VERSION_ID)-amd64,$(SYSTEMS))

# matrix_suites KIND: a stage of two lanes for tests/run.sh, which take the systems in turn.
matrix_suites = $(shell printf 'matrix-$1-%s\n' $(SYSTEMS) | \
	awk '{ lane[NR % 2] = lane[NR % 2] (NR > 2 ? "+" : "") $$0 } END { print lane[1] "," lane[0] }')

test-matrix test-matrix-quick:
	@$(NEED_PACKAGES) $(QUICK_PACKAGES) tests/matrix/packages
	@$(MAKE) $(SUBMAKE_FLAGS) -s matrix-programs
	@$(TEST_ENV) tests/run.sh $(call matrix_suites,$(if $(findstring quick,$@),slice,all))

matrix-programs: $(SYSTEMS:%=matrix-programs/%)

# The + lets the make within share this one's jobs.
matrix-programs/%: $(BUILD)/matrix/%/sysroot
	+@BUILD=$(BUILD) tests/matrix/build $* alarmfs alarmctl $(UNIT_TESTS)

$(BUILD)/matrix/%/sysroot: tests/matrix/make-sysroot tests/matrix/systems.bash conf/packages
	@BUILD=$(BUILD) tests/matrix/make-sysroot $*

.PHONY: test-matrix test-matrix-quick matrix-programs
.PRECIOUS: $(BUILD)/matrix/%/sysroot
