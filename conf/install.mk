# Installing and packaging. Nothing is installed outside PREFIX: the daemon needs no config file.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
MANDIR ?= $(PREFIX)/share/man
DOCDIR ?= $(PREFIX)/share/doc/alarmfs
SYSTEMDDIR ?= $(PREFIX)/lib/systemd
BASHDIR ?= $(PREFIX)/share/bash-completion/completions
ZSHDIR ?= $(PREFIX)/share/zsh/site-functions

SCRIPTDIR = $(dir $(BINDIR:/=))share/alarmfs
DROP_IN_DIR = $(SYSTEMDDIR)/system/systemd-suspend-then-hibernate.service.d
SERVICES = alarmfs alarmfs-jobs
EXAMPLES = $(shell find examples -type f)
PAGES = $(wildcard man/*.[1-8])
installed_page = "$(DESTDIR)$(MANDIR)/man$(subst .,,$(suffix $1))/$(notdir $1)"

# $(call install_filled_in,MODE,FROM,TO) installs a file that names a program's path.
install_filled_in = sed 's|@BINDIR@|$(BINDIR)|g; s|@SCRIPTDIR@|$(SCRIPTDIR)|g' $2 | \
	install -D -m $1 /dev/stdin "$(DESTDIR)$3"

install: all
	install -D -m 755 -t "$(DESTDIR)$(BINDIR)" $(BUILD)/alarmfs $(BUILD)/alarmctl
	$(foreach f,$(SCRIPTS),install -D -m 755 conf/$f "$(DESTDIR)$(SCRIPTDIR)/$f" &&) true
	$(foreach page,$(PAGES),install -D -m 644 $(page) $(call installed_page,$(page)) &&) true
	install -D -m 644 -t "$(DESTDIR)$(DOCDIR)" README.md
	for f in $(EXAMPLES); do mode=644; [ ! -x $$f ] || mode=755; \
		install -D -m $$mode $$f "$(DESTDIR)$(DOCDIR)/$$f" || exit; done
	install -D -m 644 -t "$(DESTDIR)$(DOCDIR)/examples/conf" conf/alarmfs.conf conf/fstab
	install -D -m 755 -t "$(DESTDIR)$(DOCDIR)/examples/conf" conf/sleep-hook
	install -D -m 644 conf/completion/alarmctl.bash "$(DESTDIR)$(BASHDIR)/alarmctl"
	install -D -m 644 conf/completion/_alarmctl "$(DESTDIR)$(ZSHDIR)/_alarmctl"
	$(call install_filled_in,644,conf/hibernate-delay.conf,$(DROP_IN_DIR)/alarmfs.conf)
	$(foreach s,$(SERVICES), \
		$(call install_filled_in,755,conf/$s.openrc,$(DOCDIR)/examples/conf/$s.openrc) && \
		$(call install_filled_in,644,conf/$s.service,$(SYSTEMDDIR)/system/$s.service) && \
		$(call install_filled_in,644,conf/$s-user.service,$(SYSTEMDDIR)/user/$s.service) &&) true

uninstall:
	rm -f "$(DESTDIR)$(BINDIR)/alarmfs" "$(DESTDIR)$(BINDIR)/alarmctl" \
		"$(DESTDIR)$(BASHDIR)/alarmctl" "$(DESTDIR)$(ZSHDIR)/_alarmctl" \
		"$(DESTDIR)$(DROP_IN_DIR)/alarmfs.conf" \
		$(foreach page,$(PAGES),$(call installed_page,$(page))) \
		$(foreach s,$(SERVICES),"$(DESTDIR)$(SYSTEMDDIR)/system/$s.service" \
			"$(DESTDIR)$(SYSTEMDDIR)/user/$s.service" \
			"$(DESTDIR)$(DOCDIR)/examples/conf/$s.openrc") \
		$(foreach f,$(SCRIPTS),"$(DESTDIR)$(SCRIPTDIR)/$f") \
		$(foreach f,README.md $(EXAMPLES),"$(DESTDIR)$(DOCDIR)/$f") \
		$(foreach f,alarmfs.conf fstab sleep-hook,"$(DESTDIR)$(DOCDIR)/examples/conf/$f")
	for d in "$(DESTDIR)$(SCRIPTDIR)/checks" "$(DESTDIR)$(SCRIPTDIR)" "$(DESTDIR)$(DROP_IN_DIR)"; do \
		[ ! -d "$$d" ] || rmdir --ignore-fail-on-non-empty "$$d"; done
	for d in /examples/conf $(addprefix /,$(shell find examples -depth -type d)) ''; do \
		[ ! -d "$(DESTDIR)$(DOCDIR)$$d" ] || \
		rmdir --ignore-fail-on-non-empty "$(DESTDIR)$(DOCDIR)$$d"; done

DIST = alarmfs-$(VERSION)
DIST_FILES = Makefile src include conf man tests examples LICENSE $(wildcard *.md) \
	.ci .clang-format .clang-tidy .gitignore

dist:
	@mkdir -p $(BUILD)
	tar -czf $(BUILD)/$(DIST).tar.gz --sort=name --owner=0 --group=0 --numeric-owner \
		--mode=u+w,go=u-w --exclude=__pycache__ --transform='s|^|$(DIST)/|S' $(DIST_FILES)

DEB := $(BUILD)/alarmfs_$(VERSION)_$(shell dpkg --print-architecture 2>/dev/null).deb

deb:
	@$(NEED_PACKAGES) conf/debian/packages
	@$(MAKE) --no-print-directory $(DEB)

# The package is built from the tarball, by a make that inherits none of this one's settings.
$(DEB): Makefile README.md $(shell find src include conf man examples)
	@$(MAKE) --no-print-directory dist
	rm -rf $(BUILD)/deb
	mkdir $(BUILD)/deb
	tar -xzf $(BUILD)/$(DIST).tar.gz -C $(BUILD)/deb
	cp -R conf/debian $(BUILD)/deb/$(DIST)/debian
	cd $(BUILD)/deb/$(DIST) && env -u MAKEFLAGS -u MAKELEVEL -u BUILD -u DESTDIR \
		dpkg-buildpackage --build=binary --no-sign --no-pre-clean
	cp $(BUILD)/deb/$(@F) $@

.PHONY: install uninstall dist deb
