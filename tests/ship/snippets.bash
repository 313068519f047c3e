# The programs that alarmfs-wait(7) shows, taken from the page itself.
# shellcheck shell=bash

SNIPPET_PAGE=$(dirname "$(realpath "${BASH_SOURCE[0]}")")/../../man/alarmfs-wait.7

# snippets_extract DIR: a program is a display whose first line is a comment with its file name.
snippets_extract() {
	sed -e 's/\\-/-/g' -e "s/\\\\(aq/'/g" -e 's/\\e/\\/g' "$SNIPPET_PAGE" | awk -v dir="$1" '
		/^\.Ed/ { file = "" }
		/^(#|\/\/) [a-z]+\.[a-z]+$/ { file = dir "/" $2 }
		file { print > file }'
}

# snippet_build SOURCE PROGRAM: makes an executable of it, with the system's own toolchains.
# Go's and C's are static, so that they run in a guest too.
snippet_build() {
	local PATH=/usr/bin:/bin:$PATH language=${1##*.}
	local -A interpreters=([sh]=dash [bash]=bash [py]=python3 [js]=node)
	case $language in
	c) cc -static -Wall -Wextra -Werror -o "$2" "$1" ;;
	go) GOCACHE=${1%/*}/go-cache CGO_ENABLED=0 go build -o "$2" "$1" ;;
	rs) rustc --edition 2021 -D warnings -o "$2" "$1" ;;
	*)
		printf '#!/bin/sh\nexec %s %s "$@"\n' "$(command -v "${interpreters[$language]}")" "$1" >"$2"
		chmod +x "$2"
		;;
	esac
}
