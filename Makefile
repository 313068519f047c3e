# all (the default)   build $(BUILD)/alarmfs and alarmctl; LOGIND=none leaves out libsystemd
# run                 install missing packages, build, mount, and show an alarm and a job
# conf/install.mk     install, uninstall, dist, deb
# tests/tests.mk      test, test-quick, test-fresh, fuzz
# tests/lint.mk       lint, typecheck
# tests/released/released.mk  test-released, released-deb
# tests/bench/bench.mk  bench
# tests/bench/jobs.mk   bench-jobs, bench-runs

VERSION = 0.3.0
BUILD ?= build

# pkg-config may be missing yet. Targets that install packages build in a second make.
PKG_CONFIG ?= pkg-config
pkg_config = $(shell $(PKG_CONFIG) $1 2>/dev/null)
ifndef LOGIND
LOGIND := $(firstword $(foreach p,libsystemd libelogind,$(if $(call pkg_config,--modversion $p),$p)) none)
endif
LIBRARIES = fuse3 inih sqlite3 libcap $(filter-out none,$(LOGIND))
LIBRARY_CFLAGS := $(patsubst -I%,-isystem %,$(call pkg_config,--cflags $(LIBRARIES)))
LIBRARY_LIBS := $(call pkg_config,--libs $(LIBRARIES))

CFLAGS ?= -O2 -g
WARNINGS = -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wformat=2 -Wundef -Wvla \
	-Wwrite-strings -Wcast-qual -Wstrict-prototypes -Wmissing-prototypes
HARDENING = -fPIE -fstack-protector-strong -fstack-clash-protection \
	$(if $(findstring _FORTIFY_SOURCE,$(CPPFLAGS) $(CFLAGS)),,-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2)
ALL_CPPFLAGS = -Iinclude -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -D_TIME_BITS=64 \
	-DFUSE_USE_VERSION=35 -DALARMFS_VERSION='"$(VERSION)"' \
	$(if $(filter libsystemd,$(LOGIND)),-DHAVE_LIBSYSTEMD) \
	$(if $(filter libelogind,$(LOGIND)),-DHAVE_LIBELOGIND) \
	$(LIBRARY_CFLAGS) $(CPPFLAGS)
ALL_CFLAGS = -std=c17 -pthread $(WARNINGS) $(HARDENING) $(CFLAGS)
ALL_LDFLAGS = -pie -Wl,-z,relro,-z,now $(LDFLAGS)
ALL_LDLIBS = $(LIBRARY_LIBS) $(LDLIBS)
COMPILE = $(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS)
LINK = $(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS)

SOURCES = $(wildcard src/*/*.c src/*/*/*.c)
OBJECTS = $(SOURCES:%.c=$(BUILD)/%.o)
objects_in = $(foreach folder,$1,$(filter $(BUILD)/src/$(folder)/%,$(OBJECTS)))

NEED_PACKAGES = conf/need-packages.sh conf/packages
SUBMAKE_FLAGS = --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))

# The runner finds these beside itself in the build, and in ../share/alarmfs once it is installed.
SCRIPTS = notify hibernate-delay $(patsubst conf/%,%,$(wildcard conf/checks/*))

all: $(BUILD)/alarmfs $(BUILD)/alarmctl $(SCRIPTS:%=$(BUILD)/share/%)

$(BUILD)/share/%: conf/%
	install -D -m 755 $< $@

$(BUILD)/alarmfs: $(filter-out $(call objects_in,ctl jobs client),$(OBJECTS))
	$(LINK) -o $@ $^ $(ALL_LDLIBS)

# From an archive the linker takes only the objects that are used, so alarmctl needs just libc.
$(BUILD)/alarmctl: $(call objects_in,ctl jobs client) $(BUILD)/common.a
	$(LINK) -o $@ $^ $(LDLIBS)

$(BUILD)/common.a: $(call objects_in,os text core)
	rm -f $@
	$(AR) qcs $@ $^

$(BUILD)/%.o: %.c $(BUILD)/flags
	@mkdir -p $(@D)
	$(COMPILE) -MMD -MP -c -o $@ $<

# Rewritten only when the compiler or a flag changes, which then rebuilds everything.
$(BUILD)/flags: export BUILD_FLAGS = $(COMPILE) $(ALL_LDFLAGS) $(ALL_LDLIBS)
$(BUILD)/flags: FORCE
	@$(PKG_CONFIG) --print-errors --exists $(LIBRARIES) || \
		{ echo "Install the packages in conf/packages, or let 'make run' do it." >&2; exit 1; }
	@mkdir -p $(@D)
	@printf '%s\n' "$$BUILD_FLAGS" | cmp -s - $@ || printf '%s\n' "$$BUILD_FLAGS" >$@

run:
	@$(NEED_PACKAGES)
	@$(MAKE) $(SUBMAKE_FLAGS) -s all
	@conf/demo.sh $(abspath $(BUILD))/alarmfs

clean:
	rm -rf $(BUILD)

include conf/install.mk tests/tests.mk tests/lint.mk tests/released/released.mk $(wildcard tests/bench/*.mk)
-include $(wildcard $(BUILD)/src/*/*.d $(BUILD)/src/*/*/*.d $(BUILD)/tests/*/*.d)

.PHONY: all run clean FORCE
.DELETE_ON_ERROR:
