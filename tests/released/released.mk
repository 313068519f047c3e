# Compatibility with the releases, which are built from this repository's history.

RELEASES = 0.1.0 0.2.0
RELEASED_PROGRAMS = $(RELEASES:%=$(BUILD)/released-%/build/alarmfs)
RELEASED_DEBS = $(RELEASES:%=$(BUILD)/released-%/alarmfs.deb)
COMMIT_OF_0.1.0 = f83ef27
COMMIT_OF_0.2.0 = 01b5177

RELEASED_SUITES = upgrade+released-0.1.0+released-0.2.0+released-mount-0.1.0+released-mount-0.2.0

test-released:
	@$(NEED_PACKAGES) tests/packages tests/released/packages
	@$(MAKE) $(SUBMAKE_FLAGS) -s all $(RELEASED_PROGRAMS)
	@$(TEST_ENV) tests/run.sh $(RELEASED_SUITES)

# The packages that the guests in tests/guest/long upgrade from.
released-deb: $(RELEASED_DEBS)

$(RELEASES:%=$(BUILD)/released-%/Makefile): $(BUILD)/released-%/Makefile: tests/released/released.mk
	@git cat-file -e '$(COMMIT_OF_$*)^{commit}' || \
		{ echo 'This test needs a git clone with its whole history.' >&2; exit 1; }
	rm -rf $(@D)
	mkdir -p $(@D)
	git archive $(COMMIT_OF_$*) | tar -xm -C $(@D)

# A release is built by its own Makefile, with none of this one's settings.
RELEASED_MAKE = env -u MAKEFLAGS -u MAKELEVEL -u BUILD make -s -C $(<D)

$(RELEASED_PROGRAMS): %/build/alarmfs: %/Makefile
	$(RELEASED_MAKE) -j$$(nproc) CFLAGS=-O1 all

$(RELEASED_DEBS): %/alarmfs.deb: %/Makefile
	$(RELEASED_MAKE) deb
	cp $(<D)/build/alarmfs_*.deb $@

.PHONY: test-released released-deb
