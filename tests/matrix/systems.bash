# What the scripts of the matrix know about a system, such as debian12-armhf or musl-amd64.
# shellcheck shell=bash
# shellcheck disable=SC2034 # The variables are for the scripts that load this file.

MATRIX=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
TOP=$(realpath "$MATRIX/../..")

# While its tests run, a system's directory is mounted here, where every user can reach it. Its
# programs are linked to find their libraries below this path.
MOUNTED=/var/cache/alarmfs-matrix

die() {
	echo "${0##*/}: $*" >&2
	exit 1
}

# system_describe SYSTEM: sets the variables below. `qemu` is empty if this CPU can run its code.
system_describe() {
	directory=$(realpath -m "${BUILD:-$TOP/build}")/matrix/$1
	sysroot=$directory/sysroot
	architecture=${1#*-}
	case ${1%-*} in
	debian12) libc=glibc debian=12 gcc=12 ;;
	debian13) libc=glibc debian=13 gcc=14 ;;
	musl) libc=musl debian=13 ;;
	*) die "there is no system '$1'" ;;
	esac
	case $architecture in
	amd64) triplet=x86_64-linux-gnu loader=ld-linux-x86-64.so.2 qemu= ;;
	i386) triplet=i386-linux-gnu loader=ld-linux.so.2 qemu= ;;
	armhf) triplet=arm-linux-gnueabihf loader=ld-linux-armhf.so.3 qemu=qemu-arm ;;
	arm64) triplet=aarch64-linux-gnu loader=ld-linux-aarch64.so.1 qemu=qemu-aarch64 ;;
	*) die "there is no system '$1'" ;;
	esac
	libraries=usr/lib/$triplet
	[[ $(uname -m) == x86_64 ]] || die 'the matrix needs an amd64 machine'
}

# apt_open deb|deb-src: from here on apt-get works on that system's packages, in the current
# directory. The machine's own sources, lists and architectures are neither used nor changed.
apt_open() {
	mkdir -p apt/{lists,archives}/partial
	"$TOP/tests/debian-sources.sh" "$debian" | sed -n "1s/^deb/$1/p" >apt/sources.list
	: >apt/status
	APT_OPTIONS=(
		-o Dir::Etc::SourceList="$PWD/apt/sources.list" -o Dir::Etc::SourceParts=/dev/null
		-o Dir::Etc::Preferences=/dev/null -o Dir::Etc::PreferencesParts=/dev/null
		-o Dir::State="$PWD/apt" -o Dir::State::Status="$PWD/apt/status" -o Dir::Cache="$PWD/apt"
		-o Dir::Cache::pkgcache=pkgcache.bin -o Dir::Cache::srcpkgcache=
		-o APT::Architecture="$architecture" -o APT::Architectures="$architecture"
		-o APT::Sandbox::User="$(id -un)" -o Acquire::Languages=none -o Acquire::Retries=3
	)
	# The hooks that other packages give apt would act on the machine's own state.
	printf '#clear APT::Update;\n#clear DPkg;\n' >apt/config
	apt-get update --error-on=any
}

apt-get() {
	command apt-get -qq -c apt/config "${APT_OPTIONS[@]}" "$@"
}
