# Compatibility with the last release, which is built from this repository's history.

RELEASED_COMMIT = f83ef27
RELEASED = $(BUILD)/released

test-released:
	@$(NEED_PACKAGES) tests/packages tests/released/packages
	@$(MAKE) $(SUBMAKE_FLAGS) -s all $(RELEASED)/build/alarmfs
	@$(TEST_ENV) tests/run.sh released,released-mount

# Built by its own Makefile, with none of this one's settings.
$(RELEASED)/build/alarmfs: tests/released/released.mk
	@git cat-file -e '$(RELEASED_COMMIT)^{commit}' || \
		{ echo 'This test needs a git clone with its whole history.' >&2; exit 1; }
	rm -rf $(RELEASED)
	mkdir -p $(RELEASED)
	git archive $(RELEASED_COMMIT) | tar -x -C $(RELEASED)
	env -u MAKEFLAGS -u MAKELEVEL -u BUILD make -s -C $(RELEASED) -j$$(nproc) CFLAGS=-O1 all

.PHONY: test-released
