#!/usr/bin/perl
# usage: storm-runs.pl LOG
#
# Judges the log of storm-job.pl, which also has a line `killed PID` for each monitor that was killed.
use strict;
use warnings;

my $period = 0.2;
my (%killed, @runs, %first, %last, %done, %settled, @faults);
while (<>) {
	my ($what, @rest) = split;
	$killed{$rest[0]} = 1 if $what eq 'killed';
	push @faults, "overlap: @rest" if $what eq 'overlap';
	push @runs, [$what, @rest] if $what eq 'begin' || $what eq 'end';
}
my ($repeats, $ended) = (0, 0);
for (@runs) {
	my ($what, $job, $due, $count, $monitor) = @$_;
	$first{$job} //= $due - ($count - 1) * $period;
	my $latest = sprintf '%.0f', ($due - $first{$job}) / $period;
	for my $fire (map { "$job $_" } $latest - $count + 1 .. $latest) {
		if ($what eq 'end') {
			$done{$fire} = 1;
			$settled{$fire} = 1 if !$killed{$monitor};
		} elsif ($settled{$fire}) {
			push @faults, "repeated: fire $fire, by @$_";
		} elsif ($done{$fire}) {
			$repeats++;
		}
	}
	$last{$job} = $latest, $ended++ if $what eq 'end';
}
for my $job (sort keys %last) {
	push @faults, map { "lost: fire $job $_" } grep { !$done{"$job $_"} } 0 .. $last{$job};
}
printf "%d fires in %d completed runs; %d monitors killed, and %d fires run again for that\n",
	scalar keys %done, $ended, scalar keys %killed, $repeats;
print "$_\n" for grep { defined } @faults[0 .. 19];
exit(grep({ defined } @faults) || !$ended ? 1 : 0);
