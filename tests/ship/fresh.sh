#!/bin/bash
# usage: fresh.sh TARBALL TEST_TARGET [12|13]
#
# Runs the README's `make run` and `make test` in a new Debian root that has only make, with
# TEST_TARGET for `test`. The root is of that release of Debian, by default this machine's.
set -euo pipefail
[[ $EUID == 0 ]] || exec sudo "$0" "$@"

here=$(dirname "$(realpath "$0")")
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
chmod 755 "$work"

apt-get -qq update || true
"$here/../debian-sources.sh" "${3:-}" >"$work/sources.list"
# shellcheck disable=SC2016 # mmdebstrap passes the root to its hook
mmdebstrap --quiet --variant=apt --include=make \
	--customize-hook='cp /etc/hosts "$1/etc/hosts"' '' "$work/root" "$work/sources.list"
# The packages' services must not start in the new root, which shares the machine's network.
printf '#!/bin/sh\nexit 101\n' | install -m 755 /dev/stdin "$work/root/usr/sbin/policy-rc.d"

mkdir "$work/home" "$work/commands"
tar -xzf "$1" -C "$work/home" --strip-components=1
awk -v out="$work/commands" -f "$here/commands.awk" "$work/home/README.md"
block=$(grep -l '^make run' "$work"/commands/*.sh)
sed "s/^make test /make $2 /" "$block" >"$work/home/.commands"
grep -q "^make $2" "$work/home/.commands"

"$here/box.sh" --root "$work/root" "$work/home" \
	sh -c '! command -v cc && ! command -v pkg-config && exec sh -x .commands' </dev/null
