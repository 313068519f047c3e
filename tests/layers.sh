#!/bin/bash
# usage: tests/layers.sh OBJECT...
#
# Checks, from objects under a src/ directory, that the source depends one way. A folder uses the
# symbols and headers of the folders below it only, and none of their private headers, which are
# those under src/. No files call each other in a circle.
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

# The same for the headers that each object was compiled with, from the compiler's .d file.
includes() {
	local object
	for object in "$@"; do
		[[ -e ${object%.o}.d ]] || continue
		object=${object%.o}
		sed -n 's/\.h:$/.h/p' "$object.d" | xargs -r realpath -m --relative-to=. |
			sed -E "s,^(src|include)/(.*),${object##*src/}.c \2 \1,"
	done
}

all=$(uses "$@")
status=0
awk -v folders="$folders" -v client="$client_may_use" '
	function folder(file) { sub(/\/.*/, "", file); return file }
	BEGIN { for (i = split(folders, list, " "); i > 0; i--) depth[list[i]] = i }
	{ user = folder($1); provider = folder($2) }
	!(user in depth) || !(provider in depth) || depth[provider] < depth[user] ||
	(user ~ /^(ctl|jobs|client)$/ && !index(" " client " ", " " provider " ")) {
		complain()
	}
	$2 ~ /\.h$/ && $3 == "src" && user != provider { complain() }
	function complain() {
		if ($2 ~ /\.h$/)
			print "src/" $1 " must not include " $3 "/" $2
		else
			print "src/" $1 " must not use " $3 " from src/" $2
		failed = 1
	}
	END { exit failed }' <(echo "$all"; includes "$@") >&2 || status=1
# tsort names the files of each circle, and fails.
cut -d ' ' -f 1,2 <<<"$all" | tsort >/dev/null || status=1
exit "$status"
