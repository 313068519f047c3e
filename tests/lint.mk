# The linters cover the tests too. The type check is a full build by each compiler, whose
# objects must depend one way.

TREE_FILES = $(shell find .ci src include conf man tests examples -type f)
C_FILES = $(filter %.c %.h,$(TREE_FILES))
# The guest's kernel module needs the kernel's headers and flags.
TIDY_FILES = $(filter-out tests/guest/module/%,$(filter %.c,$(C_FILES)))
SHELL_FILES = $(sort $(filter %.sh %.bash %.bats,$(TREE_FILES)) \
	$(shell grep -lIE '^.!.*(/sh|bash|openrc-run)$$' $(filter-out %.md man/%,$(TREE_FILES))))

lint:
	@$(NEED_PACKAGES) tests/packages .ci/packages
	@$(MAKE) $(SUBMAKE_FLAGS) -s --keep-going --output-sync lint-format lint-shell lint-scripts lint-man \
		$(addprefix lint-tidy/,$(TIDY_FILES))

lint-format:
	clang-format --dry-run -Werror $(C_FILES)

lint-shell:
	shellcheck --external-sources --source-path=SCRIPTDIR $(SHELL_FILES)

lint-scripts:
	pyflakes3 $(filter %.py,$(TREE_FILES))
	for script in $(filter %.pl,$(TREE_FILES)); do perl -Mwarnings=FATAL,all -c $$script || exit; done

# Which pages this machine has installed is no fault of ours.
lint-man:
	! stdbuf -oL mandoc -Tlint man/* 2>&1 | grep -v -e 'referenced manual not found' -e 'outdated mandoc.db'

lint-tidy/%:
	clang-tidy --quiet $* -- $(ALL_CPPFLAGS) -std=c17 -fno-caret-diagnostics

typecheck:
	@$(NEED_PACKAGES) .ci/packages
	@for cc in gcc clang; do \
		$(MAKE) $(SUBMAKE_FLAGS) -s BUILD=$(BUILD)/$$cc CC=$$cc CFLAGS='-O2 -Werror' all layers || exit; \
	done

layers: $(OBJECTS)
	@tests/layers.sh $^

.PHONY: lint layers lint-format lint-shell lint-scripts lint-man typecheck
