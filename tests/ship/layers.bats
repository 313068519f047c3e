#!/usr/bin/env bats
# The check that the source depends one way.

load ship

# object FILE NAME [USED]: compiles src/FILE.c, which defines NAME and calls USED.
object() {
	mkdir -p "$SCRATCH/src/${1%/*}"
	cc -xc -c -o "$SCRATCH/src/$1.o" - <<<"void ${3:-abs_}(void); void $2(void) { ${3:+$3();} }"
}

layers_check() {
	"$TOP/tests/layers.sh" "$SCRATCH"/src/*/*.o
}

@test "the layer check passes calls downward, and names a call upward" {
	object fs/top top bottom
	object core/bottom bottom
	layers_check
	object core/rebel rebel top
	run -1 layers_check
	equal "$output" 'src/core/rebel.c must not use top from src/fs/top.c'
}

@test "the layer check names files that call each other within a folder" {
	object fs/hen hen egg
	object fs/egg egg hen
	run -1 layers_check
	contains "$output" fs/hen.c
	contains "$output" fs/egg.c
}

@test "the layer check keeps the client out of the daemon" {
	object state/store store
	object ctl/client client store
	run -1 layers_check
}

@test "the layer check names a header from above, and another folder's private one" {
	object fs/top top bottom
	object core/bottom bottom
	printf '%s:\n' include/core/bottom.h src/fs/own.h >"$SCRATCH/src/fs/top.d"
	layers_check
	echo src/fs/../core/private.h: >>"$SCRATCH/src/fs/top.d"
	echo include/fs/top.h: >"$SCRATCH/src/core/bottom.d"
	run -1 layers_check
	contains "$output" 'src/fs/top.c must not include src/core/private.h'
	contains "$output" 'src/core/bottom.c must not include include/fs/top.h'
}
