#!/usr/bin/perl
# text.pl SEED COUNT: lines put together from the words of times, spans and calendars, sensibly or
# not. None is of a kind whose meaning was corrected: months or years in a span, `and` or a comma
# between whole schedules, or a year before the month with no time of day.
use strict;
use warnings;

my ($seed, $count) = @ARGV;
srand $seed;

sub pick { return $_[ rand @_ ] }
sub number { return $_[0] + int rand($_[1] - $_[0] + 1) }
sub two { return sprintf '%02d', number(@_) }
sub maybe { return rand() < $_[0] ? $_[1] : () }
sub shuffled { return map { $_->[1] } sort { $a->[0] <=> $b->[0] } map { [ rand, $_ ] } @_ }

sub weekday { return pick qw(Mon mon tues Wednesday thu Fri. SAT sun) }
sub month { return pick qw(Jan february Mar may SEP Sept. Dec) }
sub zone { return pick qw(UTC Z CET CEST +02:00 -0330 +01 UTC+2 Asia/Tokyo Japan Etc/GMT-2) }

sub daytime {
	return pick number(0, 23) . ':' . two(0, 59), two(0, 23) . ':' . two(0, 59) . ':' . two(0, 59),
	    number(1, 12) . pick('am', ' PM', '.30pm', ':15 a.m.'), qw(noon midnight 24:00);
}

sub date {
	my ($year, $month, $day) = (number(2026, 2060), two(1, 12), two(1, 31));
	return pick "$year-$month-$day", "$year/$month/$day", "$day.$month.$year", "$month.$day.$year",
	    "$month/$day/$year", "$year$month$day", "$day " . month() . " $year",
	    month() . " $day, $year", month() . " $day", "${day}th of " . month(), "$year-W$day-3",
	    qw(today tomorrow tonight), weekday(), 'next ' . weekday();
}

sub span {
	my @terms = map { pick(number(1, 99), '1', '1.5', 'an') . pick('', ' ') . $_ }
	    map { maybe(0.35, pick @$_) } [qw(w weeks)], [qw(d day days)], [qw(h hours)], [qw(m min M)], ['s', 'ms', ''];
	return pick join(pick('', ' ', ', ', ' and ', ' + '), @terms) || number(1, 999), 'P2DT3H', '1:30:00';
}

sub when {
	return pick pick('+', 'in ', 'now + ', '') . span() . pick('', '', ' from now'),
	    pick('', '@') . number(1_700_000_000, 2_000_000_000) . pick('', '000', '.5'),
	    map({ join ' ', shuffled(maybe(0.8, date()), maybe(0.8, daytime()), maybe(0.1, weekday())), maybe(0.3, zone()) } 1 .. 3),
	    join(' ', number(2026, 2060), month(), number(1, 28), daytime());
}

sub calendar {
	my $minute = two(0, 59);
	my $days = pick weekday(), weekday() . pick(',', ' and ', '..', ' to ', '/', ', ') . weekday(),
	    qw(day weekday weekends daily weekly monthly quarterly year);
	my $date = pick '*-*-' . two(1, 31), '*-*~1..3', '*-1/2-1,15', number(2027, 2030) . '-*-01';
	my $time = pick daytime(), '*:0/15', '9..17:00', '*:*:0/7.5', 'hourly',
	    two(0, 23) . ":$minute" . pick(' and ', ', ', ' ', ',') . two(0, 23) . ":$minute";
	my @days = shuffled(maybe(0.7, $days), maybe(0.25, $date));
	my @times = maybe(0.85, $time);
	return join ' ', rand() < 0.8 ? (@days, maybe(0.2, 'at'), @times) : (@times, maybe(0.5, 'on'), @days), maybe(0.2, zone());
}

print pick(when(), when(), 'every ' . calendar(), 'every ' . calendar(), pick('', when() . ' ') . 'every ' . span()), "\n" for 1 .. $count;
