# storm.pl MOUNT KILLS UPGRADES READERS
# Kills and upgrades the server at random moments, under readers and writers that check every result
# and take no error, not even EINTR.
use strict;
use warnings;
use Fcntl qw(SEEK_SET);
use POSIX qw(_exit);
use Time::HiRes qw(sleep clock_gettime CLOCK_MONOTONIC);

my ($mount, $kills, $upgrades, $readers) = @ARGV;
my $period_ms = 100;
my $far = time + 86400;    # not past 2038, which a 32-bit daemon does not show as an mtime
my $skipper = 61001;
my %children;
srand 1;

sub put {
	my ($name, $line) = @_;
	open my $file, '>', "$mount/$name" or die "open $name: $!";
	syswrite $file, "$line\n" or die "write $name: $!";
	close $file or die "close $name: $!";
}

sub slurp {
	my ($name) = @_;
	open my $file, '<', "$mount/$name" or die "open $name: $!";
	my $text = '';
	while (sysread($file, $text, 4096, length $text) // die "read $name: $!") { }
	return $text;
}

sub status_of { return slurp('status') =~ /^$_[0]=(.*)$/m && $1 }
sub is_over { return -e "$mount/rtc/over" }

sub spawn {
	my ($name, $body) = @_;
	my $pid = fork // die $!;
	return $children{$pid} = $name if $pid;
	my $ok = eval { $body->(); 1 };
	warn "$name: $@" unless $ok;
	_exit(!$ok);
}

# The one reader of a series gets every period once. Readers differ in how they go on to the next.
sub follow {
	my ($number) = @_;
	my $size = $number % 4 == 3 ? 7 : 4096;
	my ($file, $previous);
	for (;;) {
		if ($file && $number % 2) {
			sysseek $file, 0, SEEK_SET or die "seek: $!";
		} else {
			open $file, '<', "$mount/systemtime/$number" or die "open: $!";
		}
		my $line = '';
		while (sysread($file, $line, $size, length $line) // die "read: $!") { }
		last if $line =~ / end$/;
		my ($due, $count) = $line =~ /^(\d+\.\d{9}) (\d+) \d+\.\d{9}\n\z/ or die "got '$line'";
		$due <= clock_gettime(CLOCK_MONOTONIC) or die "early: $line";
		my $periods = sprintf '%.0f', ($due - ($previous // $due)) * 1000 / $period_ms;
		!$previous || $periods == $count or die "$periods periods after $previous came $line";
		$previous = $due;
	}
	$previous or die 'it never fired';
}

# `skip` shows in the due time if it is lost, and if it is done twice.
sub skip_along {
	$> = $skipper;
	my $skips = 0;
	until (is_over()) {
		put('rtc/skipped', 'skip');
		$skips++;
		my $due = (stat "$mount/rtc/skipped")[9] // die "stat: $!";
		$due == $far + $skips or die "after $skips skips it is due at $due";
		sleep 0.001;
	}
	put('rtc/skipped', 'cancel');
}

sub watch_skips {
	my ($events) = @_;
	my ($text, $skips) = ('', 0);
	for (;;) {
		sysread $events, $text, 1 + int rand 100, length $text or die "read: $!";
		while ($text =~ s/^(.*)\n//) {
			my $line = $1;
			return if $line =~ / cancelled /;
			my $due = $far + ++$skips;
			$line =~ /^\S+ set rtc\/skipped due=$due\.0+$/ or die "event $skips is $line";
		}
	}
}

sub juggle {
	for (my $round = 1; !is_over(); $round++) {
		put('power_on/new', "\@$far label=$round");
		chmod 0700, "$mount/power_on/new" or die "chmod: $!";
		rename "$mount/power_on/new", "$mount/power_on/old" or die "rename: $!";
		my @rows = grep { /^power_on/ } split /\n/, slurp('list');
		"@rows" =~ /^power_on\told\tarmed\t[^ ]* [^\n]*\t$round\z/ && @rows == 1 or die "found @rows";
		$round % 2 or unlink "$mount/power_on/old" or die "unlink: $!";
		sleep 0.005;
	}
}

for my $number (1 .. $readers) {
	put("systemtime/$number", "+${number}ms every ${period_ms}ms");
	spawn("reader $number", sub { follow($number) });
}
{
	local $> = $skipper;
	put('rtc/skipped', "\@$far every 1s");
	open my $events, '<', "$mount/events" or die $!;
	spawn('events', sub { watch_skips($events) });
}
spawn('skips', \&skip_along);
spawn('renames', \&juggle);

my $supervisor = status_of('pid');
while ($kills + $upgrades > 0) {
	my $server = status_of('server_pid');
	sleep rand 0.02;
	if (rand($kills + $upgrades) < $upgrades) {
		$upgrades--;
		kill USR2 => $supervisor or die $!;
		sleep 0.002 while status_of('server_pid') == $server;
		next;
	}
	$kills--;
	kill KILL => $server or die $!;
	# Now and then its successor dies too, somewhere on its way up.
	if (rand() < 0.2) {
		sleep rand 0.03;
		open my $list, '<', "/proc/$supervisor/task/$supervisor/children" or die $!;
		for my $child (split ' ', <$list> // '') {
			open my $name, '<', "/proc/$child/comm" or next;
			kill KILL => $child if (<$name> // '') !~ /guard/;
		}
	}
	sleep 0.002 while status_of('server_pid') == $server;
}

sleep 2 * $period_ms / 1000;
put('rtc/over', '+1h');
put("systemtime/$_", 'now label=end') for 1 .. $readers;
my $failures = grep { waitpid $_, 0; $? != 0 } keys %children;
exit($failures > 0);
