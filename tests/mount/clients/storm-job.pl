#!/usr/bin/perl
# alarm: TYPE every 200ms
#
# A job for the storm of job-runs.bats. A child in a process group of its own has the job's lock too, and
# takes a moment to end at SIGTERM. Each line of the log is: begin|end|overlap JOB DUE COUNT MONITOR
use strict;
use warnings;

my $run = join ' ', $0 =~ s,.*/,,r, @ENV{qw(ALARM_DUE ALARM_COUNT)}, getppid;
open my $log, '>>', "$ENV{OUT}/log" or die $!;
open my $lock, '<', $0 or die $!;
flock $lock, 6 or syswrite $log, "overlap $run\n";    # LOCK_EX | LOCK_NB
syswrite $log, "begin $run\n";
my $child = fork;
if (defined $child && $child == 0) {
	setpgrp;
	local $SIG{TERM} = sub { select undef, undef, undef, 0.1; exit };
	select undef, undef, undef, 0.08;
	exit;
}
wait;
syswrite $log, "end $run\n";
