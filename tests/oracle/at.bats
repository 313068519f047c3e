#!/usr/bin/env bats
# Times as at(1) takes them, against at itself. Its spool is a tmpfs that only the test can see.

load compare

# forms SEED COUNT: none has a difference that alarmfs-time(7) lists. So a weekday or a date is not
# today's, no month is added to a day after the 28th, and the day is left out or hours are added
# only where the zone's clocks never change.
forms() {
	perl - "$@" <<-'END'
		use POSIX 'strftime';
		my ($seed, $count) = @ARGV;
		srand $seed;
		sub pick { $_[rand @_] }
		my $steady = $ENV{TZ} !~ /Berlin/;
		for (1 .. $count) {
			my ($hour, $minute) = (4 + int rand 20, sprintf '%02d', rand 60);
			my @date = localtime time + 86400 * (3 + int rand 300);
			$date[3] = 28 if $date[3] == 29 && $date[4] == 1;
			my $half = ($hour % 12 || 12) . pick('', ":$minute") . pick('', ' ') . ($hour < 12 ? 'am' : 'PM');
			my $time = pick("$hour:$minute", $half, $half, 'noon', 'teatime', 'midnight');
			my $day = pick($steady ? ('', '') : (), 'tomorrow', map({ strftime $_, @date } '%F', '%d.%m.%Y', '%b %d', '%e %B', '%b %d, %Y'),
				strftime(pick('%a', '%A'), localtime time + 86400 * (2 + int rand 4)));
			my @units = ('day', 'week', $steady ? ('minute', 'hour') : ());
			push @units, 'month', 'year' if $day =~ /\d/ && $date[3] <= 28;
			my $span = pick('', $day ? () : ' next ' . pick(@units), ' + ' . (2 + int rand 9) . ' ' . pick(@units) . 's');
			$span = pick($span, $span, ' - 1 day') if $day =~ /\d/;
			# at moves a sum that has passed to the next year, blind to leap days and clock changes.
			$span = '' if !($steady && $span =~ /month|year/) && $day =~ /\d/ && $day !~ /\d{4}/;
			my $may_be_year = $hour >= 19 && $day =~ /\d/ && $day !~ /\d{4}/;
			$time = sprintf '%02d%s', $hour, $minute if rand() < 0.3 && "$day$span" && !$may_be_year;
			print "$time $day$span" =~ s/ +/ /gr =~ s/ $//r, "\n";
		}
	END
}

# by_at: for each text on stdin, the present and the time that at gives, in epoch seconds, and
# the text. One that at refuses as past is left out.
by_at() {
	# shellcheck disable=SC2016 # the inner shell expands them
	unshare --mount bash -ec '
		mount -t tmpfs spool /var/spool/cron
		mount -t tmpfs run /run
		install -d -o daemon -g daemon /var/spool/cron/at{jobs,spool}
		install -o daemon -g daemon <(echo 0) /var/spool/cron/atjobs/.SEQ
		while read -ra words; do
			# Each answer must come from one known minute.
			minute=
			until [[ $minute == $((EPOCHSECONDS / 60)) ]]; do
				minute=$((EPOCHSECONDS / 60))
				((EPOCHSECONDS % 60 > 0)) || { sleep 1; minute=; continue; }
				job=$(at "${words[@]}" </dev/null 2>&1) || true
			done
			[[ $job != *"in the past"* ]] || continue
			[[ $job == *"job "*" at "* ]] || { echo "${words[*]}: $job" >&2; exit 1; }
			job=${job#*job * at }
			echo "$((minute * 60 + 30)) $(date -d "${job:0:24}" +%s) ${words[*]}"
		done'
}

@test "generated times mean what they do to at, in three zones" {
	for zone in Europe/Berlin Asia/Kathmandu Pacific/Honolulu; do
		export TZ=$zone
		answers=$(forms "${SEED:-1}${#zone}" 70 | by_at)
		# To at, the present minute is still to come.
		answers=$(awk '$2 > $1' <<<"$answers")
		(($(wc -l <<<"$answers") > 50))
		actual=$(while read -r now _ text; do epochs_of --from "@$now" <<<"$text"; done <<<"$answers")
		agree "$(cut -d ' ' -f 3- <<<"$answers")" "$(cut -d ' ' -f 2 <<<"$answers")" "$actual"
	done
}
