VERSION = 0.1.0
BUILD ?= build

PKG_CONFIG ?= pkg-config
LOGIND ?= $(firstword $(foreach p,libsystemd libelogind,$(shell $(PKG_CONFIG) --exists $p && echo $p)) none)
LIBRARIES = fuse3 inih sqlite3 libcap $(filter-out none,$(LOGIND))

CFLAGS ?= -O2 -g
WARNINGS = -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wformat=2 -Wundef -Wvla \
	-Wwrite-strings -Wcast-qual -Wstrict-prototypes -Wmissing-prototypes
ALL_CPPFLAGS = -Iinclude -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -D_TIME_BITS=64 \
	-DFUSE_USE_VERSION=35 -DALARMFS_VERSION='"$(VERSION)"' \
	$(if $(filter libsystemd,$(LOGIND)),-DHAVE_LIBSYSTEMD) \
	$(if $(filter libelogind,$(LOGIND)),-DHAVE_LIBELOGIND) \
	$(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags $(LIBRARIES))) $(CPPFLAGS)
ALL_CFLAGS = -std=c17 -pthread $(WARNINGS) $(CFLAGS)
ALL_LDLIBS = $(shell $(PKG_CONFIG) --libs $(LIBRARIES)) $(LDLIBS)

SOURCES = $(wildcard src/*.c src/*/*.c)
OBJECTS = $(SOURCES:%.c=$(BUILD)/%.o)

all: $(BUILD)/alarmfs

$(BUILD)/alarmfs: $(OBJECTS)
	$(CC) $(ALL_CFLAGS) $(LDFLAGS) -o $@ $^ $(ALL_LDLIBS)

$(BUILD)/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) -MMD -MP -c -o $@ $<

clean:
	rm -rf $(BUILD)

-include $(OBJECTS:.o=.d)
.PHONY: all clean
