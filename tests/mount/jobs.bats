#!/usr/bin/env bats
# alarmctl jobs on a real mount. job-files.bats and job-runs.bats have more, and the guest tests
# cover sleep, shutdown and real power cuts.
# shellcheck disable=SC2016,SC2154 # Commands are for other shells; the helpers set variables.

load jobs

@test "a job runs at its fire with the fire in its environment, and its output and status are logged" {
	job_write backup 'rtc +100ms label=$(touch $OUT/ran); "x" %s' \
		'env >"$OUT/env"; ls /proc/self/fd >"$OUT/fds"; grep ^Sig /proc/self/status >"$OUT/signals"
		echo one; printf "two\033[2J" >&2; exit 3'
	runner_start
	runner_said '^alarmctl: backup: exited with status 3 after '
	runner_said '^alarmctl: backup: one$'
	runner_said '^alarmctl: backup: two\?\[2J$'
	grep -Fx "ALARM=$MNT/rtc/backup" "$OUT/env"
	grep -Fx 'ALARM_LABEL=$(touch $OUT/ran); "x" %s' "$OUT/env"
	fire_parse "$(for key in DUE COUNT LATE; do sed -n "s/^ALARM_$key=//p" "$OUT/env"; done | xargs)"
	prints '0 1 2 3' xargs -a "$OUT/fds"
	grep -E '^SigBlk:\s0+$' "$OUT/signals"
	grep -E '^SigIgn:.*00000$' "$OUT/signals"
	[[ ! -e $OUT/ran ]]
	matches "$(ctl list)" 'rtc/backup .* failed \(exit 3\), .* ago'
	prints 'failed 3' job_field backup '.last_run | "\(.result) \(.exit_status)"'
}

@test "a job runs at home with no input, and is told the mount, its due time and its lateness" {
	job_write tea 'rtc @1000' 'cat; cat /proc/$PPID/comm >"$OUT/parent"
		echo "$PWD $ALARM_DIR $ALARM_DUE" >"$OUT/told"; echo "${ALARM_LATE%.*}" >"$OUT/late"'
	ln -s mnt "$SCRATCH/link"
	local start=$EPOCHSECONDS
	HOME=$OUT ALARM_DIR=$SCRATCH/link alarmctl jobs "$DIR" <<<typed >>"$RUNNER_LOG" 2>&1 3>&- &
	result_becomes tea ok
	prints "$OUT $MNT 1000.000000000" cat "$OUT/told"
	ordered "$start" $(($(<"$OUT/late") + 1000)) "$(date +%s)"
	prints alarmctl-run cat "$OUT/parent"
	not grep typed "$RUNNER_LOG"
}

@test "list gives a run's start, duration and signal, and names no job that is in order" {
	job_write tea 'rtc @1000' 'sleep 0.1; kill -USR1 $$'
	local start=$EPOCHSECONDS
	runner_start
	result_becomes tea failed
	ordered "$start" "$(job_field tea '.last_run.start | floor')" "$(date +%s)"
	prints "true null $(kill -l USR1)" \
		job_field tea '.last_run | "\(.duration >= 0.1) \(.exit_status) \(.signal)"'
	prints true job_field tea .runner
	lacks "$(ctl list)" "$DIR"
	runner_stop
	prints false job_field tea .runner
}

@test "a run's duration is the whole of it, also if its monitor is slow to go on after the start" {
	job_write tea 'rtc @1000' 'exec sleep 1'
	traced -e trace=clone,clone3 -e inject=clone,clone3:delay_exit=700ms
	runner_start
	result_becomes tea ok
	prints true job_field tea '.last_run.duration >= 1'
}

@test "a job that fails or is killed is not retried, also by the next runner" {
	job_write fails 'rtc now' 'exit 1'
	job_write killed 'rtc now' 'kill $$'
	runner_start
	result_becomes fails failed
	result_becomes killed failed
	runner_said 'killed: killed by signal 15 '
	runner_stop
	runner_start
	for name in fails killed; do
		at_rest rtc/$name
		counts_become $name 1
	done
}

@test "a job with no line is left for echo, and outlives a cancel, a miss, rm, mv and then=remove" {
	job_write tea systemtime
	runner_start
	expected=()
	for upset in true 'put systemtime/tea +1h cancel' "rm $MNT/systemtime/tea" \
		"mv $MNT/systemtime/tea $MNT/systemtime/moved" 'put systemtime/tea @0.001\ stale=1ms'; do
		wait_until is_waiting systemtime/tea
		eval "$upset"
		wait_until test -e "$MNT/systemtime/tea"
		put systemtime/tea '+10ms then=remove'
		expected+=(1)
		counts_become tea "${expected[@]}"
	done
}

@test "jobs that are added, edited and removed are followed, and an edit keeps the phase" {
	runner_start
	job_write poll 'rtc every 1h'
	wait_until field_is rtc/poll repeat 1h
	due=$(field rtc/poll due)
	# As an editor saves: the old file is moved away before the new one is written.
	perl -MFile::Copy=cp -e '$_ = shift; rename $_, "$_~"; select undef, undef, undef, 0.12; cp "$_~", $_' "$DIR/poll"
	job_write marker rtc
	wait_until is_waiting rtc/marker
	field_is rtc/poll due "$due"

	sed -i 's/1h/2h/' "$DIR/poll"
	wait_until field_is rtc/poll repeat 2h
	sed -i 's/rtc/systemtime/' "$DIR/poll"
	wait_until test ! -e "$MNT/rtc/poll"
	field_is systemtime/poll repeat 2h
	rm "$MNT/systemtime/poll"
	wait_until field_is systemtime/poll repeat 2h
	sed -i 's/ every 2h//' "$DIR/poll"
	wait_until field_is systemtime/poll state idle
	rm "$DIR/poll"
	wait_until prints marker json '.[].name'
}

@test "a one-shot that is over is set again when its file changes, and when the runner starts" {
	job_write tea 'rtc +10ms'
	runner_start
	counts_become tea 1
	at_rest rtc/tea
	echo '# edited' >>"$DIR/tea"
	counts_become tea 1 1
	at_rest rtc/tea
	runner_stop
	runner_start
	counts_become tea 1 1 1
}

@test "SIGHUP has the runner read what inotify does not tell of" {
	job_write tea 'rtc every 1h'
	ln "$DIR/tea" "$SCRATCH/elsewhere"
	runner_start
	printf '#!/bin/sh\n# alarm: rtc every 2h\n' >"$SCRATCH/elsewhere"
	kill -HUP "$RUNNER"
	wait_until field_is rtc/tea repeat 2h
}

@test "a job that was removed while the runner was down loses its alarm, and no other alarm goes" {
	job_write old 'rtc +1h'
	job_write kept 'rtc +2h'
	put rtc/plain +3h
	runner_start
	runner_stop
	contains "$(ctl list)" "$DIR/kept: no runner"
	rm "$DIR/old"
	runner_start
	wait_until prints $'kept\nplain' json '.[].name'
}

@test "a directory that is made later, replaced or removed is followed, and so is a linked job" {
	rmdir "$DIR"
	DIR=$SCRATCH/config/alarm.d
	runner_start
	mkdir -p "$DIR"
	job_write first 'rtc +1h'
	wait_until is_waiting rtc/first
	mv "$DIR" "$SCRATCH/elsewhere"
	mkdir "$DIR"
	mv "$SCRATCH/elsewhere/first" "$SCRATCH/target"
	ln -s "$SCRATCH/target" "$DIR/linked"
	wait_until prints linked json '.[].name'
	sed -i 's/+1h/every 3h/' "$SCRATCH/target"
	wait_until field_is rtc/linked repeat 3h
	rm -r "$SCRATCH/config"
	wait_until prints 0 json length
}

@test "leftovers of editors and package managers are passed over, and a dot in a name is not one" {
	for name in .hidden 'job~' '#job#' job,v job.{bak,disabled,old,orig,rej,save,swp,tmp} \
		job.dpkg-{old,new,dist,tmp} job.{ucf-old,rpm{new,orig,save},pac{new,save},apk-new} job.sh; do
		job_write "$name" 'rtc +1h'
	done
	mkdir "$DIR/subdirectory"
	runner_start
	prints job.sh json '.[].name'
}

@test "case, blanks, quotes and a CR in the alarm line do not matter, as far down as line 20" {
	number=0
	for header in '#alarm:rtc every 1h' $' #  ALARM :\tRTC   Every 1H \r' $'#\xc2\xa0alarm:\xc2\xa0rtc\xc2\xa0every 1h' \
		'# alarm: "rtc every 1h"' '# alarm: rtc "every 1h"' '# alarm: rtc every 1h # hourly' \
		"$(printf '#\n%.0s' {2..19} && echo '# alarm: rtc every 1h')"; do
		printf '#!/bin/sh\n%s' "$header" | install /dev/stdin "$DIR/job$number"
		number=$((number + 1))
	done
	runner_start
	prints "$number" json 'map(select(.repeat == "1h" and .job.fault == null)) | length'
}

@test "a fault is reported with its file and cause, and leaves the old schedule in force" {
	job_write report 'rtc every 1h'
	runner_start
	due=$(field rtc/report due)
	while IFS='|' read -r schedule cause; do
		job_write report "$(printf %b "$schedule")"
		fault_becomes report "$cause"
		prints "rtc/report" json '.[] | "\(.type)/\(.name)"'
		field_is rtc/report due "$due"
	done <<-'END'
		rtc Feb 30|Feb
		systemtime every day 03:00|wall
		every day 03:00|must begin with a type, not with 'every'
		rtc +1h then=remove|leave out then=remove
		rtc +1h\n# alarm: rtc +2h|line 3 is a second
	END
	{ printf '#\n%.0s' {1..20} && echo '# alarm: rtc +1h'; } >"$DIR/report"
	fault_becomes report "no '# alarm:' line among its first 20 lines"

	job_write report 'rtc nonsense'
	fault_becomes report nonsense
	runner_stop
	runner_start
	field_is rtc/report due "$due"
	put rtc/report 'snooze 10ms'
	counts_become report 1

	job_write report 'rtc every 1h'
	wait_until prints null job_field report .fault
	chmod -x "$DIR/report"
	fault_becomes report 'not executable'
	field_is rtc/report due "$due"
}

@test "a job that cannot be started says why" {
	printf '#!/bin/sh\r\n# alarm: rtc now\r\n' | install /dev/stdin "$DIR/crlf"
	printf '#!/no/such/shell\n# alarm: rtc now\n' | install /dev/stdin "$DIR/lost"
	printf '# alarm: rtc now\necho plain\n' | install /dev/stdin "$DIR/bare"
	runner_start
	runner_said 'crlf: cannot run .* carriage return'
	runner_said "lost: cannot run .*interpreter in '#!/no/such/shell' is missing"
	runner_said 'bare: plain'
	result_becomes lost failed
}

@test "a job that others can write or replace is refused, also if it became so after it was set" {
	for name in group world owned later; do job_write $name 'rtc +1h'; done
	chmod g+w "$DIR/group"
	chmod o+w "$DIR/world"
	chown 1000 "$DIR/owned"
	install -D "$DIR/later" "$SCRATCH/open/job"
	chmod 777 "$SCRATCH/open"
	ln -s ../open/job "$DIR/linked"
	runner_start
	fault_becomes group 'others can write'
	fault_becomes world 'others can write'
	fault_becomes owned 'belongs to another user'
	fault_becomes linked 'others can write .*/open;'
	prints later ls "$MNT/rtc"

	chmod 1777 "$DIR"
	put rtc/later now
	runner_said "later: cannot run .*others can write $DIR;"
	wait_until prints 126 job_field later .last_run.exit_status
	prints '' ls "$OUT"
}

@test "a link must be the runner's, and only its own group may write a directory further up" {
	job_write plain 'rtc +1h'
	for name in ours theirs; do
		install -D "$DIR/plain" "$SCRATCH/$name/jobs/job"
		chmod 775 "$SCRATCH/$name"
		ln -s "$SCRATCH/$name/jobs/job" "$DIR/$name"
	done
	chgrp 1000 "$SCRATCH/theirs"
	ln -s plain "$DIR/link"
	chown -h 1000 "$DIR/link"
	runner_start
	fault_becomes theirs 'others can write .*/theirs;'
	fault_becomes link 'belongs to another user'
	prints $'ours\nplain' ls "$MNT/rtc"
}

# job_linked NAME: a job that is a link to $SCRATCH/NAME/jobs/job.
job_linked() {
	job_write "$1" 'rtc +1h' "echo \"\$0\" >'$OUT/$1.name'"
	mkdir -p "$SCRATCH/$1/jobs"
	mv "$DIR/$1" "$SCRATCH/$1/jobs/job"
	ln -s "$SCRATCH/$1/jobs/job" "$DIR/$1"
}

# with_accounts UID COMMAND...: as that user, for whom /etc has $SCRATCH/passwd and $SCRATCH/group.
with_accounts() {
	local RUN_AS=(unshare --mount sh -ec 'mount --bind "$0/passwd" /etc/passwd
		mount --bind "$0/group" /etc/group; exec "$@"' "$SCRATCH"
		setpriv "--reuid=$1" "--regid=${RUN_GID:-$1}" --clear-groups)
	"${@:2}"
}

# accounts_write [USER_LINE [GROUP_LINE]]: root, ann and bob with a group each, and these lines.
accounts_write() {
	printf '%s\n' root:x:0:0::/:/bin/sh ann:x:61001:61001::/:/bin/sh bob:x:61002:61002::/:/bin/sh \
		${1:+"$1"} >"$SCRATCH/passwd"
	printf '%s\n' root:x:0: ann:x:61001:ann,root bob:x:61002: ${2:+"$2"} >"$SCRATCH/group"
}

# Makes ann's job `tea` as a umask of 002 would.
job_write_for_ann() {
	export ALARM_JOBS_STATE=$OUT/state
	DIR=$SCRATCH/home/alarm.d
	mkdir -p "$DIR"
	job_write tea rtc
	chmod -R g+w "$SCRATCH/home"
	chown -R 61001:61001 "$SCRATCH/home"
}

@test "an ACL that lets another user or group write anything on the way to a job refuses it" {
	for name in above beside file group hop; do job_linked $name; done
	setfacl -m u:61001:rwx "$SCRATCH/above" "$SCRATCH/beside/jobs" "$SCRATCH/file/jobs/job"
	setfacl -m g:61001:rwx "$SCRATCH/group"
	ln -s ../../hop/jobs/job "$SCRATCH/above/jobs/hop"
	ln -sf ../above/jobs/hop "$DIR/hop"
	runner_start
	fault_becomes above 'others can write .*/above; its ACL lets the user 61001'
	fault_becomes beside 'others can write .*/beside/jobs; its ACL'
	fault_becomes file 'others can write .*/file/jobs/job; its ACL'
	fault_becomes group 'others can write .*/group; its ACL lets the group 61001'
	fault_becomes hop 'others can write .*/above; its ACL'
	prints '' ls "$MNT/rtc"
}

@test "an ACL that lets nobody else write is no fault, and a script's \$0 is its path" {
	local names=(reads masked own default sticky)
	for name in "${names[@]}"; do job_linked "$name"; done
	setfacl -R -m u:61001:rx,g:61001:rx,m:rwx "$SCRATCH/reads"
	setfacl -R -m u:61001:rwx,m:rx "$SCRATCH/masked"
	setfacl -R -m u:0:rwx "$SCRATCH/own"
	setfacl -R -d -m u:61001:rwx "$SCRATCH/default"
	setfacl -m u:61001:rwx "$SCRATCH/sticky"
	chmod +t "$SCRATCH/sticky"
	runner_start
	for name in "${names[@]}"; do
		prints null job_field "$name" .fault
		put "rtc/$name" now
		wait_until prints "$DIR/$name" cat "$OUT/$name.name"
	done
}

@test "an ACL that is set after a job was read stops its next run, until chmod go-w" {
	job_linked tea
	runner_start
	setfacl -m u:61001:rwx "$SCRATCH/tea"
	put rtc/tea now
	result_becomes tea failed
	runner_said "tea: cannot run .*others can write $SCRATCH/tea; its ACL"
	prints '' ls "$OUT"
	chmod go-w "$SCRATCH/tea"
	put rtc/tea now
	counts_become tea 1
}

@test "on a file system without ACLs the mode decides" {
	for name in ours theirs; do
		mkdir "$SCRATCH/$name"
		mount -t ramfs -o mode=775 none "$SCRATCH/$name"
		job_linked $name
	done
	not setfacl -m u:61001:rx "$SCRATCH/ours"
	chgrp 61002 "$SCRATCH/theirs"
	accounts_write
	with_accounts 0 runner_start
	fault_becomes theirs 'others can write .*/theirs;'
	prints ours ls "$MNT/rtc"
}

@test "an ACL that cannot be read refuses a job where the mode lets a group write" {
	for name in open closed; do job_linked $name; done
	chmod g+w "$SCRATCH/open"
	# The leak check of a sanitized build cannot run under strace.
	RUN_AS=(env "ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0"
		strace -D -o /dev/null -e trace=getxattr -e inject=getxattr:error=EIO)
	runner_start
	RUN_AS=()
	fault_becomes open 'cannot read the ACL of .*/open .* error.; run chmod go-w'
	prints closed ls "$MNT/rtc"
}

@test "a root directory that others can write refuses every job" {
	job_write tea 'rtc +1h'
	mkdir "$SCRATCH/root"
	limited unshare --mount sh -ec 'mount -t tmpfs -o mode=777 none "$0"
		for top in /*/; do mkdir "$0$top"; mount --rbind "$top" "$0$top"; done
		exec chroot "$0" alarmctl jobs "$1"' "$SCRATCH/root" "$DIR" </dev/null >>"$RUNNER_LOG" 2>&1 3>&- &
	runner_said 'running the jobs'
	fault_becomes tea 'others can write /;'
}

@test "a user's job that only their private group can write runs, as under a umask of 002" {
	job_write_for_ann
	accounts_write
	setfacl -m g:61001:rwx,u:61001:rwx "$DIR"
	with_accounts 61001 runner_start
	put rtc/ann.tea now
	counts_become tea 1
	at_rest rtc/ann.tea
	runner_stop
	# As after newgrp.
	RUN_GID=61100 with_accounts 61001 runner_start
	put rtc/ann.tea now
	counts_become tea 1 1
	at_rest rtc/ann.tea
	runner_stop
	# A user with no account has the group of the same number. The alarm keeps its name.
	sed -i /^ann/d "$SCRATCH/passwd" "$SCRATCH/group"
	with_accounts 61001 runner_start
	put rtc/ann.tea now
	counts_become tea 1 1 1
}

@test "a group stops being private when it gains a member, or becomes another user's primary group" {
	job_write_for_ann
	chmod -R g-w "$DIR"
	accounts_write
	with_accounts 61001 runner_start
	local refusals=0
	for change in 'accounts_write eve:x:61003:61001::/:/bin/sh' \
		'accounts_write "" alias:x:61001:bob' 'echo ann:x:61001:bob >"$SCRATCH/group"' \
		'echo ann:x:61001:unknown >"$SCRATCH/group"' 'accounts_write; chmod 600 "$SCRATCH/group"'; do
		eval "$change"
		put rtc/ann.tea now
		wait_until prints $((++refusals)) grep -c "cannot run .*/home; .* the group 61001 " "$RUNNER_LOG"
		at_rest rtc/ann.tea
	done
	[[ ! -e $OUT/tea ]]
}

@test "root's group may not write a directory further up once another user is in it" {
	job_linked tea
	chmod g+w "$SCRATCH/tea"
	accounts_write operator:x:11:0::/:/bin/sh
	with_accounts 0 runner_start
	fault_becomes tea 'others can write .*/tea; .* the group 0 '
}

@test "the runner refuses a directory of records that others can write, own or have linked" {
	runner_start
	runner_stop
	local records=("$ALARM_JOBS_STATE"/*)
	setfacl -m u:61001:rwx "${records[0]}"
	run -1 ctl jobs "$DIR"
	contains "$output" "others can write ${records[0]}; its ACL"
	setfacl -b "${records[0]}"
	chown 61001 "${records[0]}"
	run -1 ctl jobs "$DIR"
	contains "$output" 'belongs to another user'
	rm -r "${records[0]}"
	ln -s "$DIR" "${records[0]}"
	run -1 ctl jobs "$DIR"
	prints '' ls -A "$DIR"
}

@test "a directory of records that is swapped under the runner gets none of its writes" {
	job_write tea rtc
	runner_start
	local records=("$ALARM_JOBS_STATE"/*)
	mv "${records[0]}" "$SCRATCH/moved"
	mkdir -p "${records[0]}/tea"
	echo precious >"$SCRATCH/victim"
	ln -s "$SCRATCH/victim" "${records[0]}/tea/run.new"
	put rtc/tea now
	runner_said 'tea: exited with status 0'
	prints precious cat "$SCRATCH/victim"
}

@test "root takes its name back from another user, whose fire runs nothing" {
	as 1000 put rtc/backup 'now label=theirs'
	job_write backup 'rtc every 1h'
	runner_start
	at_rest rtc/backup
	prints 'root 1h null' json '.[] | "\(.owner) \(.repeat) \(.label)"'
	prints '' ls "$OUT"
}

@test "an alarm that is given to another user runs no job, and is not removed with one" {
	job_write given rtc
	job_write removed rtc
	runner_start
	at_rest rtc/given
	chown 1000 "$MNT/rtc/given"
	as 1000 put rtc/given now
	wait_until field_is rtc/given owner root
	at_rest rtc/given
	prints '' ls "$OUT"
	runner_stop
	chown 1000 "$MNT/rtc/removed"
	rm "$DIR/removed"
	runner_start
	runner_said 'removed: removed'
	prints 1000 stat -c %u "$MNT/rtc/removed"
}

@test "a user's job runs as that user on USER.NAME, and waits while another user has that name" {
	unset ALARM_JOBS_STATE
	export XDG_STATE_HOME=$OUT/state
	user=$(id -un 65534)
	job_write sync 'rtc +10ms' 'id -u >"$OUT/uid"'
	job_write wakes 'rtc_wakeup +1h'
	as 1000 put "rtc/$user.sync" now
	chmod 666 "$MNT/rtc/$user.sync"
	as 65534 runner_start
	as 65534 fault_becomes sync "rtc/$user.sync belongs to another user"
	as 65534 fault_becomes wakes 'the group alarm'
	field_is "rtc/$user.sync" state pending
	rm "$MNT/rtc/$user.sync"
	as 65534 result_becomes sync ok
	counts_become sync 1
	prints 65534 cat "$OUT/uid"
}

@test "a user's own jobs and their records are under HOME, or where the XDG variables say" {
	unset ALARM_JOBS_STATE XDG_CONFIG_HOME XDG_STATE_HOME
	# finds JOBS RECORDS VARIABLE...
	finds() {
		DIR=$SCRATCH/home/$1/alarm.d
		mkdir -p "$DIR"
		job_write tea 'rtc +10ms'
		chown -R 65534 "$SCRATCH/home"
		as 65534 job_start "$1" env -C "$SCRATCH" "HOME=$SCRATCH/home" "${@:3}" alarmctl jobs
		wait_until grep -q 'tea: exited with status 0' "$SCRATCH/$1.err"
		[[ -d $SCRATCH/home/$2/alarmfs-jobs ]]
		kill -TERM "$(pgrep -P "${JOBS[$1]}")"
		job_succeeds "$1"
	}
	finds .config .local/state
	finds etc var "XDG_CONFIG_HOME=$SCRATCH/home/etc" "XDG_STATE_HOME=$SCRATCH/home/var"
}

@test "fires during a run make one more run, also if another reader collects them" {
	job_write slow rtc "$GATE"
	runner_start
	put rtc/slow now
	counts_become slow 1
	for _ in 1 2 3; do
		put rtc/slow +10ms
		collect rtc/slow
	done
	result_becomes slow running
	counts_become slow 1
	gate_open
	counts_become slow 1 3
	at_rest rtc/slow
	counts_become slow 1 3
}

@test "a fast series never overlaps its job, and no fire is lost or doubled through restarts" {
	job_write busy systemtime 'mkdir "$OUT/busy.lock" || touch "$OUT/overlap"; sleep 0.05; rmdir "$OUT/busy.lock"'
	runner_start
	put systemtime/busy 'every 20ms count=100'
	until field_is systemtime/busy state idle 2>/dev/null; do
		runner_stop
		runner_start
	done
	wait_until prints 100 awk '{ sum += $1 } END { print sum }' "$OUT/busy"
	[[ ! -e $OUT/overlap ]]
}

@test "the hold lasts as long as the job, with or without the runner, and not as what it leaves behind" {
	job_write backup 'rtc_wakeup +10ms hold=0' \
		"(until [ -e \$OUT/end ]; do sleep 0.02; done; echo left behind) & $GATE"
	runner_start
	counts_become backup 1
	status_is holds 1
	runner_stop
	status_is holds 1
	gate_open
	wait_until status_is holds 0
	prints ok job_field backup .last_run.result
	touch "$OUT/end"
	runner_said 'backup: left behind'

	rm "$OUT/gate"
	runner_start
	put rtc_wakeup/backup 'now hold=1h'
	counts_become backup 1 1
	gate_open
	wait_until status_is holds 0
}

@test "max_hold ends the hold of a user's job, and the job goes on" {
	daemon_stop
	daemon_start 'max_hold = 200ms' 'hold = 0' "wake_group = $(id -gn 65534)"
	export ALARM_JOBS_STATE=$OUT/state
	job_write long 'rtc_wakeup now' "$GATE"
	as 65534 runner_start
	counts_become long 1
	wait_until status_is holds 0
	as 65534 result_becomes long running
	gate_open
	as 65534 result_becomes long ok
}

@test "a runner that is restarted or killed neither ends nor repeats a running job" {
	job_write long 'rtc +10ms' "$GATE; echo finished"
	runner_start
	counts_become long 1
	for signal in TERM INT KILL; do
		runner_stop $signal
		runner_start
	done
	not grep 'stopping it' "$RUNNER_LOG"
	result_becomes long running
	gate_open
	runner_said 'long: finished'
	at_rest rtc/long
	result_becomes long ok
	counts_become long 1
}

@test "a job that is removed while it runs finishes, and does not overlap itself if it comes back" {
	job_write long 'rtc now' "$GATE"
	runner_start
	counts_become long 1
	rm "$DIR/long"
	wait_until test ! -e "$MNT/rtc/long"
	job_write long 'rtc now'
	wait_until field_is rtc/long state pending
	counts_become long 1
	gate_open
	counts_become long 1 1
}

@test "runs that were due while nothing ran are made up once" {
	job_write hourly rtc
	runner_start
	runner_stop
	put rtc/hourly "@$((EPOCHSECONDS - 4 * 3600 - 60)) every 1h"
	daemon_restart
	runner_start
	counts_become hourly 5
	at_rest rtc/hourly
	counts_become hourly 5
}

@test "a run that is cut short runs again with the same fire, but not for ever" {
	job_write backup 'rtc now label=same' 'echo "$ALARM_DUE $ALARM_LABEL" >>"$OUT/fires"
		echo "$ALARM_LATE" >>"$OUT/late"; echo $$ >"$OUT/pid"; exec sleep 600'
	expected=()
	for cut in stop job-first monitor-only power-cut power-cut; do
		runner_start
		wait_until test -s "$OUT/pid"
		job=$(<"$OUT/pid")
		monitor=$(($(ps -o ppid= "$job")))
		rm "$OUT/pid"
		case $cut in
		stop) runner_stop USR1 ;;
		job-first) kill "$job" "$monitor" && runner_stop ;;
		monitor-only) kill "$monitor" && result_becomes backup 'cut short' && runner_stop ;;
		power-cut) runner_stop KILL && kill -KILL "$monitor" && daemon_kill && daemon_start ;;
		esac
		wait_until process_gone "$job"
		result_becomes backup 'cut short'
		expected+=(1)
		counts_become backup "${expected[@]}"
	done
	matches "$(sort -u "$OUT/fires")" '^[0-9.]+ same$'
	sort --check --unique --numeric-sort "$OUT/late"
	runner_start
	runner_said 'backup: cut short 5 times in a row'
	put rtc/backup now
	counts_become backup "${expected[@]}" 2
}

@test "a job that finishes just after it is asked to stop is done" {
	job_write reboot 'rtc now' "$GATE"
	runner_start
	counts_become reboot 1
	# The monitor's time to finish counts from when it reads the request.
	monitor=$(pgrep -P "$RUNNER")
	job=$(pgrep -P "$monitor")
	kill -STOP "$monitor"
	kill -USR1 "$RUNNER"
	runner_said 'reboot: stopping it'
	gate_open
	wait_until process_gone "$job"
	kill -CONT "$monitor"
	wait "$RUNNER"
	prints ok job_field reboot .last_run.result
}

@test "after 2 s a stop sends SIGTERM to a job's processes, and after 20 s more SIGKILL" {
	job_write long 'rtc now' '(trap "" TERM; touch "$OUT/deaf"; exec sleep 600) & echo $! >"$OUT/pid"
		trap : TERM; sh -c "trap \"echo told; exit\" TERM; touch $OUT/ready; sleep 600 & wait"'
	runner_start
	wait_until test -e "$OUT/ready" -a -e "$OUT/deaf"
	local start=$EPOCHSECONDS
	runner_stop USR1
	ordered $((start + 22)) "$EPOCHSECONDS"
	runner_said 'long: told'
	wait_until process_gone "$(<"$OUT/pid")"
}

@test "the runner waits for a mount, and goes on through a stop, a crash and a takeover of the daemon" {
	daemon_stop
	job_write tea rtc_wakeup "$GATE"
	runner_launch
	runner_said 'waiting for the mount'
	daemon_start
	expected=()
	for upset in daemon_restart 'daemon_kill; daemon_start' 'kill -KILL "$(status_of server_pid)"'; do
		at_rest rtc_wakeup/tea
		rm -f "$OUT/gate"
		put rtc_wakeup/tea 'now hold=0'
		expected+=(1)
		counts_become tea "${expected[@]}"
		wait_until prints "${#expected[@]}" grep -c 'tea: started' "$RUNNER_LOG"
		eval "$upset"
		wait_until status_is holds 1
		gate_open
		wait_until status_is holds 0
	done
	at_rest rtc_wakeup/tea
	counts_become tea "${expected[@]}"
	prints null job_field tea .fault
}

@test "a job runs although its record cannot be written" {
	mkdir "$ALARM_JOBS_STATE"
	mount -t tmpfs -o size=64k full "$ALARM_JOBS_STATE"
	job_write tea rtc
	runner_start
	not cp /dev/zero "$ALARM_JOBS_STATE/filler" 2>/dev/null
	put rtc/tea now
	runner_said 'tea: cannot record its start .*No space'
	runner_said 'tea: exited with status 0'
}

@test "a second runner for the same directory is refused" {
	runner_start
	run -1 ctl jobs "$DIR/"
	contains "$output" 'another runner'
}

@test "with more jobs than its limit on open files, the runner waits for all and never wakes" {
	job_write job0 'rtc +1h' 'ulimit -n >"$OUT/limit"'
	tee "$DIR"/job{1..99} <"$DIR/job0" >/dev/null
	chmod +x "$DIR"/*
	RUN_AS=(prlimit --nofile=64:1024)
	runner_start
	RUN_AS=()
	wait_until status_is waiting_reads 100
	wait_until stays_asleep "$RUNNER"
	put rtc/job99 now
	wait_until prints 64 cat "$OUT/limit"
}
