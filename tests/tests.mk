# The tests. tests/run.sh runs the suites; those joined by commas run side by side.

SUITES = unit,oracle,fuzz,ship mount,mount-asan guest
QUICK_SUITES = unit,oracle mount
FUZZ_SECONDS ?= 600
FRESH_TARGET ?= test

UNIT_TESTS = $(basename $(wildcard tests/unit/*_test.c))
FUZZERS = $(basename $(wildcard tests/fuzz/*_fuzz.c))
SANITIZE = -O1 -g -fno-omit-frame-pointer -fsanitize=address,undefined -fno-sanitize-recover=all
TEST_ENV = BUILD=$(abspath $(BUILD)) ALARMFS_DEB=$(abspath $(DEB))

test:
	@$(NEED_PACKAGES) conf/debian/packages tests/packages tests/fuzz-packages \
		tests/ship/packages tests/guest/packages
	@$(MAKE) $(SUBMAKE_FLAGS) -s all sanitized fuzzers $(DEB)
	@$(TEST_ENV) tests/run.sh $(SUITES)

test-quick:
	@$(NEED_PACKAGES) tests/packages
	@$(MAKE) $(SUBMAKE_FLAGS) -s all sanitized
	@$(TEST_ENV) tests/run.sh $(QUICK_SUITES)

# The README's `make run` and `make test`, in a new Debian root that has only make.
test-fresh:
	@conf/need-packages.sh tests/ship/fresh-packages
	@$(MAKE) --no-print-directory -s dist
	@tests/ship/fresh.sh $(abspath $(BUILD))/$(DIST).tar.gz $(FRESH_TARGET)

fuzz:
	@$(NEED_PACKAGES) tests/fuzz-packages
	@$(MAKE) $(SUBMAKE_FLAGS) -s fuzzers
	@$(TEST_ENV) FUZZ_SECONDS=$(FUZZ_SECONDS) tests/run.sh fuzz

# The instrumented builds are this Makefile again, with other flags in another directory.
sanitized:
	@$(MAKE) $(SUBMAKE_FLAGS) BUILD=$(BUILD)/asan HARDENING=-fPIE CFLAGS='$(SANITIZE)' \
		all $(UNIT_TESTS:%=$(BUILD)/asan/%)

fuzzers:
	@$(MAKE) $(SUBMAKE_FLAGS) BUILD=$(BUILD)/fuzz HARDENING=-fPIE CC=clang \
		CFLAGS='$(SANITIZE) -fsanitize=fuzzer-no-link' $(FUZZERS:%=$(BUILD)/fuzz/%)

$(UNIT_TESTS:%=$(BUILD)/%): %: %.o $(filter-out %/main.o,$(OBJECTS))
	$(LINK) -o $@ $^ $(ALL_LDLIBS) $(call pkg_config,--libs cmocka)

$(FUZZERS:%=$(BUILD)/%): %: %.o $(call objects_in,zone core text)
	$(LINK) -fsanitize=fuzzer -o $@ $^ $(ALL_LDLIBS)

.PHONY: test test-quick test-fresh fuzz sanitized fuzzers
