#!/bin/bash
# usage: tests/layers.sh OBJECT...
#
# Checks, from the symbols of objects under a src/ directory, that the source depends one way: a
# folder uses only the folders below it, and no files call each other in a circle.
set -euo pipefail
export LC_ALL=C

# From the top down.
folders='ctl jobs client daemon fs power state os text core'
# alarmctl is a client of the mount, and may use nothing of the daemon's.
client_may_use='ctl jobs client os text core'

# Prints "USER PROVIDER SYMBOL" for each symbol that one object takes from another.
uses() {
	nm --print-file-name --extern-only --portability "$@" | awk '
		{ sub(/:$/, "", $1); sub(/.*src\//, "", $1); sub(/\.o$/, ".c", $1) }
		$3 == "U" { wanted[$1 " " $2]; next }
		{ provider[$2] = $1 }
		END {
			for (use in wanted) {
				split(use, part, " ")
				if (part[2] in provider)
					print part[1], provider[part[2]], part[2]
			}
		}' | sort
}

all=$(uses "$@")
status=0
awk -v folders="$folders" -v client="$client_may_use" '
	function folder(file) { sub(/\/.*/, "", file); return file }
	BEGIN { for (i = split(folders, list, " "); i > 0; i--) depth[list[i]] = i }
	{ user = folder($1); provider = folder($2) }
	!(user in depth) || !(provider in depth) || depth[provider] < depth[user] ||
	(user ~ /^(ctl|jobs|client)$/ && !index(" " client " ", " " provider " ")) {
		print "src/" $1 " must not use " $3 " from src/" $2
		failed = 1
	}
	END { exit failed }' <<<"$all" >&2 || status=1
# tsort names the files of each circle, and fails.
cut -d ' ' -f 1,2 <<<"$all" | tsort >/dev/null || status=1
exit "$status"
