#!/usr/bin/env bats
# alarmctl import. tests/guest/long/import.bats compares its jobs with real crons and timers.
# shellcheck disable=SC2016,SC1003,SC2154 # Commands are for other shells; helpers set variables.

load jobs

import() {
	ALARM_JOBS_DIR=$DIR ctl import --cron "${CRON:-debian}" "$@"
}

# tab LINE...: makes them the file $TAB.
tab() {
	TAB=$SCRATCH/${NAME:-tab}
	printf '%s\n' "$@" >"$TAB"
}

# lines_of JOB REGEX
lines_of() {
	grep -E "$2" "$DIR/$1"
}

jobs_are() {
	equal "$(LC_ALL=C ls -A "$DIR")" "$(printf '%s\n' "$@")"
}

# output_of LINE...: what the only entry of this crontab prints.
output_of() {
	rm -f "$DIR"/*
	tab "$@"
	import "$TAB" >/dev/null 2>&1 || fail "not imported: $*"
	limited env -i HOME=/nowhere "$DIR"/* </dev/null
}

# refused LINE REASON: the entry is named, and has no job.
refused() {
	tab '# first' "$1"
	run -1 import "${@:3}" "$TAB"
	matches "$output" "$TAB:2: not imported: '.*': .*$2"
	jobs_are
}

# Gives the jobs a systemctl that notes its arguments, and then does as $OUT/service says.
systemctl_fake() {
	script_write "$SCRATCH/bin/systemctl" '[ "$1" = start ] || exit 1' \
		'echo "$(date +%s.%N) $*" >>"$OUT/started"' '[ ! -e "$OUT/service" ] || . "$OUT/service"'
}

@test "an entry becomes a short job with its comments, which the runner runs and mails" {
	runner_start
	tab '# Edit this file to introduce tasks.' '# m h  dom mon dow   command' '' \
		'MAILTO=ann@example.org,bob' '# Says hello' '#  twice' '30 2 * * 1-5 echo hello; echo "$MAILTO"'
	before=$(stat -c %z "$TAB")
	run -0 import "$TAB"
	equal "${lines[0]}" "echo: imported from $TAB:7"
	contains "${lines[-2]}" 'switch the original off'
	contains "${lines[-1]}" 'crontab -e'
	equal "$(sed -E 's/[0-9a-f]{16}/ID/; /^(export|unset)/d' "$DIR/echo")" "$(
		cat <<-END
			#!/bin/sh
			# alarm: rtc 30 2 * * 1-5 stale=5min
			# alarm-notify: output ann@example.org,bob
			# To have a missed run made up, remove the word stale=5min above.
			# Imported entry ID, from $TAB

			# Says hello
			#  twice
			exec /bin/sh -c 'echo hello; echo "\$MAILTO"'
		END
	)"
	prints 700 stat -c %a "$DIR/echo"
	prints "$before" stat -c %z "$TAB"
	prints 'null null' job_field echo '"\(.fault) \(.warning)"'
	put rtc/echo now
	notices_become 'echo output 0 ann@example.org bob'
	prints $'hello\nann@example.org,bob' cat "$SENT/notice.echo"
}

@test "percent signs and backslashes are read as each cron reads them" {
	prints $'one\ntwo%2\n\\\\n' output_of '* * * * * cat%one%two\%2%\\n'
	prints $'one\n\nit'\''s  ' output_of "* * * * * cat%one%%it's  %"
	prints 0 output_of '* * * * * wc -c%'
	prints 'a%b' output_of "* * * * * printf '\\%s' 'a\\%b'"
	prints 'a\b' output_of "* * * * * printf '\\%s' 'a\\\\b'"
	CRON=cronie prints 'a\\b' output_of "* * * * * printf '\\%s' 'a\\\\b'"
	CRON=cronie prints $'\\input\n\\' output_of '* * * * * cat; printf \\%\input'
	CRON=busybox prints 'a%b\%' output_of "* * * * * printf %s 'a%b\\%' # no command"
	prints '[ ]' output_of '* * * * * printf [\%s] \ '
}

@test "variables are not expanded, count from their line on, and are unquoted as by each cron" {
	show='* * * * * printf "[\%s]" "$A" "$B" "$C" "$D"'
	prints '[$HOME/x ~][a # b][ it'\''s][]' output_of 'A=$HOME/x ~' ' B = a # b  ' "'C'=\" it's \"" 'D=""' "$show"
	CRON=cronie prints '[ x ][][][]' output_of 'A=" x "' "$show"
	prints '[2][][][]' output_of A=1 A=2 "$show" B=late
	prints /usr/bin:/bin output_of '* * * * * echo $PATH'
	prints /tmp output_of HOME=/tmp '* * * * * pwd'
	prints 'x 7 /bin/bash' output_of SHELL=/bin/bash my.name=x OPTIND=none UID=7 \
		'* * * * * echo $(printenv my.name) $(tr "\0" "\n" </proc/$$/environ | sed -n s/^UID=//p) $0'
	prints '' output_of LOGNAME=other '* * * * * echo $LOGNAME'
}

@test "times, zones and mail are carried over" {
	runner_start
	tab '@reboot a' '@weekly b' '-1 2 3 4 5 -n c' MAILTO=\"\" RANDOM_DELAY=10 CRON_TZ=Asia/Tokyo '0 9 * * mon d' \
		CRON_TZ= RANDOM_DELAY=0 '0 9 * * fri-sun e'
	CRON=cronie import "$TAB"
	prints $'# alarm: systemtime now\n# alarm-on: boot\n# alarm-notify: output' lines_of a '^# alarm'
	prints '# alarm: rtc @weekly stale=5min' lines_of b '^# alarm:'
	prints $'# alarm: rtc 1 2 3 4 5 stale=5min\n# alarm-notify: failure' lines_of c '^# alarm'
	prints $'# alarm: rtc CRON_TZ=Asia/Tokyo 0 9 * * mon random=10min stale=5min\n# alarm-notify: never' \
		lines_of d '^# alarm'
	matches "$(TZ=Asia/Tokyo date -d "@$(field rtc/d due)" '+%a %H:%M')" '^Mon 09:(0.|10)$'
	prints '# alarm: rtc 0 9 * * fri-sun stale=5min' lines_of e '^# alarm:'

	tab '0 0 */5 * */2 f'
	CRON=busybox import "$TAB"
	prints $'# alarm: rtc 0 0 5-31/5 * 0-6/2 stale=5min\n# alarm-notify: never' lines_of f '^# alarm'

	tab CRON_TZ=UTC '@daily g' '@reboot h'
	run -0 import --wake "$TAB"
	contains "$output" "$TAB:1: warning: the jobs follow CRON_TZ"
	prints '# alarm: rtc_wakeup CRON_TZ=UTC @daily stale=5min then=sleep' lines_of g '^# alarm:'
	prints '# alarm: systemtime now' lines_of h '^# alarm:'
}

@test "jobs are named after the program that does the work" {
	tab '@daily test -x /usr/sbin/anacron || { cd / && run-parts --report /etc/cron.daily; }' \
		'@daily /usr/bin/flock -n /var/lock/x nice -n 19 python3 "$HOME/bin/sync.py" >/dev/null 2>&1' \
		"@daily perl -e 'sleep int(rand(43200))' && LANG=C certbot -q renew" \
		'@daily ~/backup.sh a' '@daily ~/backup.sh b' '@daily ./notes.bak' '@daily $COMMAND' '@daily 7z a x' \
		'@daily été.sh' $'@daily \xe9\xe8'
	import "$TAB"
	jobs_are 7z backup backup-2 certbot cron cron-daily job notes-bak sync été
}

@test "a second import adds nothing, and no job is overwritten" {
	job_write backup 'rtc every 1h'
	touch "$DIR/backup-2.disabled"
	before=$(cat "$DIR/backup")
	tab '@daily backup' '@daily backup' '@hourly tidy' A=1 '@hourly tidy'
	import "$TAB"
	jobs_are backup backup-2.disabled backup-3 backup-4 tidy tidy-2
	prints "$before" cat "$DIR/backup"

	mv "$DIR/backup-3" "$DIR/mine"
	mv "$DIR/tidy" "$DIR/tidy.disabled"
	sed -i 's/ stale=5min$//' "$DIR/mine"
	sed -i '1i # A new comment\n@weekly new' "$TAB"
	run -0 import --wake - "$TAB" < <(cat "$TAB")
	contains "$output" 'mine: already imported from -:'
	jobs_are backup backup-2.disabled backup-4 mine new tidy-2 tidy.disabled
}

@test "a job that this release has imported is known to later ones" {
	echo $'#!/bin/sh\n# Imported entry 63b1a99f117d3e63, from -' >"$DIR/old"
	tab A=1 '30 2 * * 1-5 root cat%input'
	run -0 import --system "$TAB"
	jobs_are old
}

@test "a dry run prints the jobs that an import writes, and makes nothing" {
	tab '@daily a' '@daily a b' '61 * * * * c'
	rmdir "$DIR"
	run -1 --separate-stderr import --dry-run "$TAB"
	[[ ! -e $DIR ]]
	contains "$stderr" "$TAB:3: not imported"
	preview=$output
	run -1 import "$TAB"
	prints "$preview" tail -n +1 "$DIR/a" "$DIR/a-2"
}

@test "what cannot be carried over is named with its line and the reason" {
	refused '61 * * * * a' minute
	refused '0 0 30 2 * a' 'no time|never'
	refused '* * * * /bin/a' 'five fields'
	refused 'every day at 5 pm a' 'five fields'
	refused '* * * * *' 'no command'
	refused '@fortnightly a' fortnightly
	refused '0~30 * * * * a' 'random='
	refused '0 0 * * fri-sun a' 'end it in 7'
	refused '@daily root a' --system
	refused '@daily nobody-at-all a' "no user 'nobody-at-all'" --system
	refused '@daily root' 'no command' --system
	refused MAILFROM=me notifier
	refused 'A="open' quote
	refused 'CRON_TZ=UTC 0 0 * * * a' 'line of its own'
	CRON=busybox refused A=1 'knows only'
	for variable in CRON_TZ=Nowhere/Town SHELL=bash 'MAILTO=|cat'; do
		tab '@daily good' "$variable" '@daily bad'
		run -1 import "$TAB"
		contains "$output" "$TAB:3: not imported: '@daily bad': "
		lacks "${lines[-1]}" ' -r'
		jobs_are good
	done
	run -1 import "$SCRATCH/missing"
	contains "$output" 'missing: not imported: cannot read it: No such file'
	run -1 import /bin/sh
	contains "$output" 'not text'
	run -2 import
	run -2 import --cron vixie "$TAB"
}

@test "a new job takes the name of a job that was just removed, but not that of an alarm set by hand" {
	runner_start
	put rtc/tea +1h
	due=$(field rtc/tea due)
	tab '@daily tea'
	import "$TAB"
	jobs_are tea-2
	field_is rtc/tea due "$due"
	rm "$DIR/tea-2"
	import "$TAB"
	jobs_are tea-2
}

@test "an entry whose alarm the daemon refuses leaves no job" {
	chown 65534 "$DIR"
	install -d -o 65534 "$ALARM_JOBS_STATE"
	as 65534 runner_start
	tab '@daily tea'
	run -1 as 65534 import --wake "$TAB"
	matches "$output" "$TAB:1: not imported: .*wake"
	jobs_are
}

@test "a crontab's text never becomes a setting, nor reaches the terminal" {
	tab '# alarm-user: root' $'#\xc2\xa0ALARM: rtc now' $'# \e[2J\r# alarm-on: boot' '@daily nobody id -un' $'\e[2J'
	run -1 import --system "$TAB"
	lacks "$output" $'\e'
	not grep -q $'[\e\r]' "$DIR/id"
	runner_start
	prints 'null null' job_field id '"\(.fault) \(.warning)"'
	ALARM_JOBS_DIR=$DIR prints nobody ctl run id
}

@test "a job has no reader that its crontab had not" {
	tab SECRET=1 '@daily nobody echo ran' '@daily root true'
	chmod 600 "$TAB"
	import --system "$TAB"
	not as 61001 cat "$DIR/echo"
	not setpriv --reuid=61001 --regid="$(id -g nobody)" --clear-groups cat "$DIR/echo"
	runner_start
	ALARM_JOBS_DIR=$DIR prints ran ctl run echo
	rm "$DIR"/*
	chmod 644 "$TAB"
	import --system "$TAB"
	prints $'755\n700' stat -c %a "$DIR/echo" "$DIR/true"
	chmod +t "$OUT"
	run -1 as 65534 env ALARM_JOBS_DIR="$OUT/own" alarmctl import --system "$TAB"
	contains "$output" 'it runs as root; import it as root'
	prints echo ls "$OUT/own"
}

@test "of a directory, the files that cron reads are imported, and the advice switches off just those entries" {
	mkdir "$SCRATCH/cron.d"
	for name in one one.dpkg-old two.txt open .placeholder; do
		NAME=cron.d/$name tab '# comment' "@daily root x${name/./-}" '@never root b'
	done
	chmod 666 "$SCRATCH/cron.d/open"
	run -1 import "$SCRATCH/cron.d"
	jobs_are xone
	equal "$(grep -c 'left out' <<<"$output")" 3
	sh -c "${lines[-1]}"
	prints $'# comment\n#@daily root xone\n@never root b' cat "$SCRATCH/cron.d/one"
}

@test "a crontab gives the same jobs however it was saved" {
	tab '# Käse' 'A = "b"' '30 2 * * 1-5 cat%in' '@daily echo a'
	run -0 import --dry-run - <"$TAB"
	clean=$output
	for filter in 'sed s/$/\\r/' 'tr \\n \\r' 'sed 1s/^/\\xef\\xbb\\xbf/' 'iconv -f UTF-8 -t UTF-16' 'head -c -1' \
		'sed "3s/ /\t /g; s/^/  /; 3!s/$/ \t/"' 'sed "3s/ /\xc2\xa0/g; 3s/-/–/"'; do
		prints "$clean" import --dry-run - < <(sh -c "$filter" <"$TAB")
	done
}

@test "an anacrontab's jobs share a queue, and make up what was missed" {
	runner_start
	tab 'A=" b' '# daily' $'1\t5\tcron.daily\techo "$A" 100% \\' '$PWD' '3 10 third a' '@monthly 15 month a' \
		'@yearly 0 year a' START_HOURS_RANGE=3-22 RANDOM_DELAY=45 '7 25 week a'
	run -0 import "$TAB"
	prints $'# alarm: rtc every day 07:35\n# alarm-queue: anacron\n# alarm-notify: output' lines_of cron-daily '^# alarm'
	ALARM_JOBS_DIR=$DIR prints '" b 100% /' ctl run cron-daily
	prints '01 07:45' date -d "@$(field rtc/month due)" '+%d %H:%M'
	prints '01-01 07:30' date -d "@$(field rtc/year due)" '+%m-%d %H:%M'
	prints '# alarm: rtc every 3 days at 07:40' lines_of third '^# alarm:'
	prints $'# alarm: rtc every 7 days at 03:25 random=45min\n# alarm-needs: hours=3-22' lines_of week '^# alarm(:|-needs)'
	sh -c "${lines[-1]}"
	prints 3 grep -vc '^#' "$TAB"
}

@test "a timer's jobs start its service, with its drop-ins, and fail with it" {
	systemctl_fake
	runner_start
	NAME=tidy.timer tab '# licence' '[Unit]' 'Description=Tidy \' up '[Timer]' OnCalendar=hourly Persistent=true \
		'[Install]' WantedBy=timers.target
	mkdir "$TAB.d"
	printf '%s\n' '[Timer]' OnCalendar= '; twice' 'OnCalendar = Mon *-*-* 04:00' OnCalendar=monthly 'OnBootSec=1h 5min' \
		Unit=other.service WakeSystem=yes RandomizedDelaySec=90 AccuracySec=1h >"$TAB.d/own.conf"
	run -0 import "$TAB"
	equal "${lines[-1]}" '  systemctl disable --now tidy.timer'
	prints $'# alarm: rtc_wakeup every Mon *-*-* 04:00 random=1min30s window=1h\n# twice\n# Tidy  up' \
		lines_of tidy '^# (alarm|tw|Ti|li)'
	contains "$(lines_of tidy-2 '^# alarm')" 'every monthly'
	matches "$(lines_of tidy-3 '^# alarm')" 'systemtime \+1h5min.*alarm-on: boot'
	export ALARM_JOBS_DIR=$DIR
	ctl run tidy
	prints 'start --wait other.service' cut -d ' ' -f 2- "$OUT/started"
	echo 'exit 3' >"$OUT/service"
	run -3 ctl run tidy
	import "$TAB"
	jobs_are tidy tidy-2 tidy-3
}

@test "OnUnitActiveSec counts from each start, and OnUnitInactiveSec from each end" {
	systemctl_fake
	echo 'sleep 1; exit 1' >"$OUT/service"
	runner_start
	for key in Active Inactive; do
		NAME=$key.timer tab '[Timer]' OnBootSec=0 "OnUnit${key}Sec=1500ms"
		import "$TAB"
	done
	prints '# alarm: systemtime +0 every 1.5s' lines_of Active '^# alarm'
	wait_until prints 3 grep -c -m 3 Inactive "$OUT/started"
	awk '/Inactive/ { if (last && $1 - last < 2.5) exit 1; last = $1 }' "$OUT/started"
}

@test "a timer that a job cannot follow is refused whole" {
	for case in 'BindsTo=a.service|another unit' 'OnClockChange=yes|this event' 'Unit=a.target|only for a service' \
		'Unit=a@%i.service|specifier' 'OnUnitActiveSec=1h|OnBootSec' 'Persistant=true|no such setting' \
		'AccuracySec=soon|soon' 'stray|no setting'; do
		NAME=a.timer tab '[Timer]' "${case%|*}" OnCalendar=daily
		run -1 import "$TAB"
		matches "$output" "$TAB:2: not imported: '.*': .*${case#*|}"
		lacks "$output" disable
		jobs_are
	done
	NAME=a@.timer tab '[Timer]' OnCalendar=daily
	run -1 import "$TAB"
	contains "$output" template
	NAME=a.timer tab '[Timer]' OnCalendar=daily OnCalendar=
	run -1 import "$TAB"
	contains "$output" 'sets no time'
	jobs_are
}
