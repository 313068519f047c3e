# shellcheck shell=bash disable=SC2016,SC2154 # The commands are for the probe; steps.bash sets variables.
# Steps that compare what a command sees under a cron and as an imported job.

# `probe NAME ARGUMENT...` writes what it sees to /var/seen/NAME. `probe-shell` is a SHELL that does too.
probe_ready() {
	install /dev/stdin /usr/bin/probe <<-'EOF'
		#!/bin/bash
		{
			printf 'argument %q\n' "$@"
			id; pwd -P; umask
			tr '\0' '\n' </proc/$$/environ | sort
			od -c
		} >"/var/seen/.$1"
		mv "/var/seen/.$1" "/var/seen/$1"
	EOF
	printf '%s\n' '#!/bin/bash' 'exec probe shell "$@"' | install /dev/stdin /usr/bin/probe-shell
}

# next_minute: steps the clock to just before the next minute that is at least a few seconds away.
next_minute() {
	clock_step $((56 - EPOCHSECONDS % 60 + (EPOCHSECONDS % 60 > 56 ? 60 : 0)))
}

seen_count_is() {
	local files=(/var/seen/*)
	[[ -e ${files[0]} && ${#files[@]} == "$1" ]]
}

# observe SIDE COUNT COMMAND...: COMMAND starts something that runs so many probes within a minute.
observe() {
	rm -rf /var/seen "/var/${1:?}"
	mkdir -m 1777 /var/seen
	"${@:3}"
	AWAIT_SECONDS=150 await seen_count_is "$2"
	mv /var/seen "/var/$1"
}

# sides_agree REGEX: /var/cron and /var/jobs differ only in the lines that match.
sides_agree() {
	diff <(cd /var/cron && grep -Ev "$1" -- *) <(cd /var/jobs && grep -Ev "$1" -- *)
}

# timer_add NAME LINE...: a timer with these lines, whose service makes /var/ran/NAME.
timer_add() {
	printf '%s\n' '[Service]' Type=oneshot "ExecStart=touch /var/ran/$1" >"/etc/systemd/system/$1.service"
	printf '%s\n' '[Timer]' "${@:2}" >"/etc/systemd/system/$1.timer"
}
