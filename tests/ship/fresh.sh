#!/bin/bash
# usage: fresh.sh TARBALL TEST_TARGET
#
# Runs the README's `make run` and `make test` in a new Debian root that has only make, with
# TEST_TARGET for `test`. The root comes from the Debian sources that this machine's apt uses.
set -euo pipefail
[[ $EUID == 0 ]] || exec sudo "$0" "$@"

here=$(dirname "$(realpath "$0")")
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
chmod 755 "$work"

apt-get -qq update || true
# shellcheck disable=SC2016 # apt fills these in
apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) main' 'Origin: Debian' \
	'Identifier: Packages' | sort -u >"$work/sources.list"
if [[ ! -s $work/sources.list ]]; then
	echo "fresh.sh: this machine's apt has no Debian source" >&2
	exit 1
fi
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
