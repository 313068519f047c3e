#!/bin/bash
# usage: debian-sources.sh [12|13]
#
# Prints a sources.list for that release of Debian, by default this machine's, from the mirrors that
# this machine's apt uses. The first line is the release itself, without its updates.
set -euo pipefail

version=${1:-$(sed -n 's/^VERSION_ID="\(.*\)"/\1/p' /etc/os-release)}
case $version in
12) suite=bookworm ;;
13) suite=trixie ;;
*)
	echo "debian-sources.sh: Debian 12 and 13 are known, not '$version'" >&2
	exit 1
	;;
esac

# mirror LABEL
mirror() {
	# shellcheck disable=SC2016 # apt fills this in
	apt-get indextargets --format '$(REPO_URI)' "Label: $1" 'Identifier: Packages' | sed -n 1p
}

main=$(mirror Debian)
security=$(mirror Debian-Security)
if [[ -z $main ]]; then
	echo "debian-sources.sh: this machine's apt knows no Debian mirror: run apt-get update" >&2
	exit 1
fi
options='[signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]'
echo "deb $options $main $suite main"
[[ -z $security ]] || echo "deb $options $security $suite-security main"
