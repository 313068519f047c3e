# shellcheck shell=bash disable=SC2034 # the tests read the variables
# Steps for following alarmfs-guides(7). The blocks that are yet to be typed are in /var/guide.

# shellcheck source=/dev/null
source /guest/debian.bash
# shellcheck source=/dev/null
source /guest/jobs.bash

# machine_ready: what a reader has before alarmfs: apt, sudo, rsync, an account and some files.
machine_ready() {
	dpkg -i /guest/tools/*.deb >/dev/null
	echo "127.0.0.1 localhost $HOSTNAME" >/etc/hosts
	useradd -m reader
	echo 'reader ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/reader
	cp /guest/alarmfs.deb "/home/reader/alarmfs_$(dpkg-deb -f /guest/alarmfs.deb Version)_amd64.deb"
	mkdir -p /mnt/backup /srv/films
	printf '%s\n' '[global]' 'map to guest = bad user' '[films]' 'path = /srv/films' 'guest ok = yes' >/etc/samba/smb.conf
}

# guide_open NAME
guide_open() {
	cp -r "/guest/guides/$1" /var/guide
}

# Drops what differs from run to run: the minutes awake, the minute that a slow boot adds to a
# sample's time, and the "+" that a timeline has before a job if the RTC rings a moment early.
steady() {
	sed -E 's/([._])\+([j!]|  awake)/\1\1\2/g; s/(awake +[0-9]+h) [0-9]+m$/\1/; s/^([0-9-]{10} ..):01 /\1:00 /; s/ +$//'
}

# shows FILE TEXT: FILE has that text, or its start and then "...".
shows() {
	local pattern text
	pattern=$(steady <"$1")
	text=$(steady <<<"$2")
	[[ $text == "$pattern" || ($pattern == *$'\n...' && $text == "${pattern%...}"*) ]]
}

# step WORDS: types the guide's next block, which has those words, and answers y to any question.
# It must succeed, and print what the guide shows. Sets $said.
step() {
	local blocks=(/var/guide/*.sh) commands code=0
	local shown=${blocks[0]%.sh}.shown
	commands=$(<"${blocks[0]}")
	[[ $commands == *"$1"* ]] || fail "the guide goes on with: $commands"
	rm "${blocks[0]}"
	said=$(as reader env -i -C /home/reader PATH=/usr/bin:/bin bash -c "$commands" <<<y) || code=$?
	echo "$said"
	same $code 0
	[[ ! -s $shown ]] || shows "$shown" "$said" || fail "the guide shows: $(<"$shown")"
}

guide_is_done() {
	not compgen -G '/var/guide/*.sh'
}

# sleeps_until TIME: returns once the machine is awake after that time.
sleeps_until() {
	AWAIT_SECONDS=400 await eval "((EPOCHSECONDS >= $(date -d "$1" +%s)))"
	await_resume
}
