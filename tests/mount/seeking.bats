#!/usr/bin/env bats
# Clients that seek in an alarm or in events.

load helpers

@test "a line that is read in parts by several programs is given once, and then ends" {
	put rtc/a '@1000 label=the rest'
	run -0 in_shell bash <<<'{ read -r -d " " due; head -c 2; echo "$due"; cat; } <rtc/a'
	matches "$output" $'^1 1000.000000000\n[0-9.]+ the rest$'
}

@test "reading from the start again waits for the next fire, and never repeats the last" {
	put rtc/a @1000
	job_start client perl -e '$| = 1; open my $file, "<", $ARGV[0] or die $!;
		for (1, 2) { sysseek $file, 0, 0 or die $!; sysread $file, my $line, 4096 or die $!;
			print $line }' "$MNT/rtc/a"
	wait_until field_is rtc/a waiters 1
	put rtc/a @2000
	job_succeeds client
	equal "$(cut -d ' ' -f 1 <<<"$job_output" | xargs)" '1000.000000000 2000.000000000'
}

@test "a seek to the end, or a read ahead of the stream, fails and consumes nothing" {
	put rtc/a now
	prints 'Illegal seek, Illegal seek' limited perl -e 'open my $file, "<", $ARGV[0] or die $!;
		sysseek $file, 0, 2 and die; print "$!, ";
		sysseek $file, 10, 0 or die $!;
		defined sysread $file, my $line, 100 and die; print $!' "$MNT/rtc/a"
	field_is rtc/a state pending
}

@test "head and read take one event each, and leave the others to the next program" {
	run -0 in_shell bash <<-'END'
		exec 3<events
		for name in a b c; do echo +1h >rtc/$name; done
		head -n 1 <&3
		read -r line <&3
		echo "$line"
		head -n 1 <&3
	END
	equal "$(cut -d ' ' -f 2,3 <<<"$output" | xargs)" 'set rtc/a set rtc/b set rtc/c'
}

@test "a descriptor that has given more than the size of its file still waits for each fire" {
	run -0 in_shell bash <<-'END'
		touch rtc/a
		exec 3<rtc/a
		for i in {1..12}; do
			printf '+1ms label=%0900d\n' "$i" >rtc/a
			stat rtc/a >/dev/null
			busybox cat <&3 | wc -l
		done
	END
	equal "$(uniq -c <<<"$output" | xargs)" '12 1'
	prints 4096 stat -c %s "$MNT/rtc/a"
}
