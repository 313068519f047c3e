# The tests. tests/run.sh runs the suites: a comma means side by side, a plus in turn.

# The guest suite is the longest and mostly waits, so the others run beside it. The mount tests run
# under the sanitizers here, and on the plain build in `test-quick`.
SUITES = guest,unit+oracle+fuzz+mount-asan+race+ship
QUICK_SUITES = unit,oracle mount
FUZZ_SECONDS ?= 600
FRESH_TARGET ?= test

UNIT_TESTS = $(basename $(wildcard tests/unit/*_test.c))
FUZZERS = $(basename $(wildcard tests/fuzz/*_fuzz.c))
SANITIZE = -O1 -g -fno-omit-frame-pointer -fsanitize=address,undefined -fno-sanitize-recover=all
TEST_ENV = BUILD=$(abspath $(BUILD)) ALARMFS_DEB=$(abspath $(DEB))
QUICK_PACKAGES = tests/packages $(wildcard $(patsubst %,tests/%/packages,unit oracle mount))
TEST_PACKAGES = conf/debian/packages tests/packages tests/fuzz-packages \
	$(filter-out tests/bench/% tests/matrix/% tests/released/%,$(wildcard tests/*/packages tests/*/*/packages))

test:
	@$(NEED_PACKAGES) $(TEST_PACKAGES)
	@$(MAKE) $(SUBMAKE_FLAGS) -s all sanitized fuzzers $(DEB)
	@$(TEST_ENV) tests/run.sh $(SUITES)

# What .ci/run runs: `test`, `test-released`, `test-matrix-quick`, `lint` and `typecheck`.
test-ci:
	@$(NEED_PACKAGES) $(TEST_PACKAGES) tests/matrix/packages tests/released/packages .ci/packages
	@$(MAKE) $(SUBMAKE_FLAGS) -s all sanitized fuzzers $(DEB) $(RELEASED_PROGRAMS) \
		$(OTHER_SYSTEMS:%=matrix-programs/%)
	@$(TEST_ENV) tests/run.sh \
		checks+$(RELEASED_SUITES),$(SUITES)$(subst $() ,,$(OTHER_SYSTEMS:%=+matrix-slice-%))

test-quick:
	@$(NEED_PACKAGES) $(QUICK_PACKAGES)
	@$(MAKE) $(SUBMAKE_FLAGS) -s all sanitized
	@$(TEST_ENV) tests/run.sh $(QUICK_SUITES)

# The tests that take too long for `test`.
test-long:
	@$(NEED_PACKAGES) $(TEST_PACKAGES) tests/released/packages
	@$(MAKE) $(SUBMAKE_FLAGS) -s all $(DEB) released-deb
	@$(TEST_ENV) tests/run.sh mount-storm guest-long

# The README's `make run` and `make test`, in a new Debian root that has only make. DEBIAN=13
# picks a release other than this machine's.
test-fresh:
	@conf/need-packages.sh tests/ship/fresh-packages
	@$(MAKE) --no-print-directory -s dist
	@tests/ship/fresh.sh $(abspath $(BUILD))/$(DIST).tar.gz $(FRESH_TARGET) $(DEBIAN)

fuzz:
	@$(NEED_PACKAGES) tests/fuzz-packages
	@$(MAKE) $(SUBMAKE_FLAGS) -s fuzzers
	@$(TEST_ENV) FUZZ_SECONDS=$(FUZZ_SECONDS) tests/run.sh fuzz

# The instrumented builds are this Makefile again, with other flags in another directory.
sanitized:
	@$(MAKE) $(SUBMAKE_FLAGS) BUILD=$(BUILD)/asan HARDENING=-fPIE CFLAGS='$(SANITIZE)' \
		all $(UNIT_TESTS:%=$(BUILD)/asan/%) $(BUILD)/asan/tests/race/alarmfs

fuzzers:
	@$(MAKE) $(SUBMAKE_FLAGS) BUILD=$(BUILD)/fuzz HARDENING=-fPIE CC=clang \
		CFLAGS='$(SANITIZE) -fsanitize=fuzzer-no-link' $(FUZZERS:%=$(BUILD)/fuzz/%)

$(UNIT_TESTS:%=$(BUILD)/%): %: %.o $(filter-out %/main.o,$(OBJECTS))
	$(LINK) -o $@ $^ $(ALL_LDLIBS) $(call pkg_config,--libs cmocka)

$(BUILD)/tests/race/alarmfs: $(BUILD)/tests/race/crashing.o \
		$(filter-out $(call objects_in,ctl jobs client),$(OBJECTS))
	$(LINK) -Wl,--wrap=engine_create,--wrap=engine_apply -o $@ $^ $(ALL_LDLIBS)

$(FUZZERS:%=$(BUILD)/%): %: %.o $(call objects_in,core text)
	$(LINK) -fsanitize=fuzzer -o $@ $^ $(ALL_LDLIBS)

include tests/matrix/matrix.mk

.PHONY: test test-ci test-quick test-long test-fresh fuzz sanitized fuzzers
