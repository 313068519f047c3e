#!/bin/sh
# usage: need-packages.sh LIST...
#
# Installs the missing packages of each LIST on Debian and Ubuntu, and names them elsewhere.
# A line of a list is a Debian package, and then, if there is a way, how another system shows that
# it has the same thing: "command NAME", "library PKG_CONFIG_NAME" or "file PATH".
set -eu

is_debian() {
	command -v dpkg-query >/dev/null && command -v apt-get >/dev/null
}

is_present() {
	if is_debian; then
		dpkg-query --show --showformat='${db:Status-Status}\n' "$1" 2>/dev/null |
			grep -qx installed
		return
	fi
	case $2 in
	command) command -v "$3" >/dev/null ;;
	library) "${PKG_CONFIG:-pkg-config}" --exists "$3" 2>/dev/null ;;
	file) [ -e "$3" ] ;;
	esac
}

lists=$(sed 's/#.*//' "$@")
packages=
described=
while read -r package kind name; do
	[ -n "$package" ] || continue
	[ "$package ${LOGIND:-}" != 'libsystemd-dev none' ] || continue
	if ! is_present "$package" "$kind" "$name"; then
		packages="$packages $package"
		described="$described  the $kind $name (on Debian: $package)\n"
	fi
done <<END
$lists
END
[ -n "$packages" ] || exit 0

if ! is_debian; then
	printf 'Install these with your package manager, libraries with their headers:\n%b' \
		"$described" >&2
	exit 1
fi

sudo=
if [ "$(id -u)" != 0 ]; then
	sudo=sudo
	if ! command -v sudo >/dev/null; then
		echo "Packages are missing and there is no sudo. As root: apt-get install$packages" >&2
		exit 1
	fi
fi
echo "Installing$packages"
# One unreachable source must not stop an install that the others can serve.
$sudo apt-get -qq update || true
# shellcheck disable=SC2086 # one word a package
$sudo env DEBIAN_FRONTEND=noninteractive \
	apt-get -q -y -o DPkg::Lock::Timeout=300 --no-install-recommends install $packages
