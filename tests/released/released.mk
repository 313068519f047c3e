# Compatibility with the releases, which are built from this repository's history.

RELEASES = 0.1.0 0.2.0
RELEASED_PROGRAMS = $(RELEASES:%=$(BUILD)/released-%/build/alarmfs)
COMMIT_OF_0.1.0 = f83ef27
COMMIT_OF_0.2.0 = 01b5177

RELEASED_SUITES = upgrade+released-0.1.0+released-0.2.0+released-mount-0.1.0+released-mount-0.2.0

test-released:
	@$(NEED_PACKAGES) tests/packages tests/released/packages
	@$(MAKE) $(SUBMAKE_FLAGS) -s all $(RELEASED_PROGRAMS)
	@$(TEST_ENV) tests/run.sh $(RELEASED_SUITES)

# Built by its own Makefile, with none of this one's settings.
$(RELEASED_PROGRAMS): $(BUILD)/released-%/build/alarmfs: tests/released/released.mk
	@git cat-file -e '$(COMMIT_OF_$*)^{commit}' || \
		{ echo 'This test needs a git clone with its whole history.' >&2; exit 1; }
	rm -rf $(BUILD)/released-$*
	mkdir -p $(BUILD)/released-$*
	git archive $(COMMIT_OF_$*) | tar -x -C $(BUILD)/released-$*
	env -u MAKEFLAGS -u MAKELEVEL -u BUILD make -s -C $(BUILD)/released-$* -j$$(nproc) CFLAGS=-O1 all

.PHONY: test-released
