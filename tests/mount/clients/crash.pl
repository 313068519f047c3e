# crash.pl ROUNDS DIRECTORY BINARY
# Kills daemons at random moments while they are written to. After each start, the alarms must be
# those acknowledged, with or without the one change that was under way. The kernel is slow to
# tear down a dead daemon, so several lanes share the rounds, each with its own mount and state.
use strict;
use warnings;
use POSIX qw(_exit);
use Time::HiRes qw(sleep);

my ($rounds, $directory, $binary) = @ARGV;
my $lanes = 6;
my $far = 7258118400;
my @types = qw(rtc rtc_wakeup systemtime elapsed_realtime power_on);
my ($mount, $state, $daemon, $daemon_log);
my $serial = 0;

END { kill KILL => $daemon if $daemon }

sub spawn {
	my ($body) = @_;
	return (fork // die $!) || _exit($body->());
}

sub daemon_start {
	pipe $daemon_log, my $log or die $!;
	$daemon = spawn(sub {
		open STDERR, '>&', $log;
		exec $binary, '-f', '-c', "$directory/alarmfs.conf", '--state-dir', $state, $mount;
	});
	close $log;
	my $said = '';
	until ($said =~ /ready on/) {
		sysread $daemon_log, $said, 4096, length $said or die "no start: $said";
	}
	$said !~ /damaged/ or die $said;
}

sub daemon_end {
	my ($expected) = @_;
	waitpid $daemon, 0;
	undef $daemon;
	$? == $expected or die "the daemon ended with status $?, not $expected";
}

sub put {
	my ($name, $line) = @_;
	open my $file, '>', "$mount/$name" or return 0;
	return syswrite $file, "$line\n";
}

# A model maps TYPE/NAME to "STATE DUE LABEL". Idle alarms are left out: a crash between the open
# and the write may leave one.
sub model_load {
	open my $list, '<', "$mount/list" or die $!;
	my (undef, @rows) = map { chomp; [split /\t/, $_, -1] } <$list>;
	return { map { ("$_->[0]/$_->[1]" => "@$_[2, 3, 8]") } grep { $_->[2] ne 'idle' } @rows };
}

sub model_text {
	my ($model) = @_;
	return join '', map { "$_ $model->{$_}\n" } sort keys %$model;
}

# Makes a random change in the model and on the mount. Returns whether it was acknowledged.
sub change {
	my ($model) = @_;
	my $type = $types[rand @types];
	my ($name, $other) = map { "$type/" . int rand 6 } 1, 2;
	my $choice = $model->{$name} ? rand : 0;
	$serial++;
	if ($choice < 0.5) {
		my ($phase, $due) = rand() < 0.3 ? ('pending', 1) : ('armed', $far + $serial);
		$model->{$name} = "$phase $due.000000000 $serial";
		return put($name, "\@$due label=$serial");
	}
	my $old = delete $model->{$name};
	return put($name, 'cancel') if $choice < 0.6;
	return unlink "$mount/$name" if $choice < 0.8;
	$model->{$other} = $old;
	return rename "$mount/$name", "$mount/$other";
}

sub lane {
	my ($lane) = @_;
	($mount, $state) = ("$directory/mnt$lane", "$directory/state$lane");
	srand $lane;
	daemon_start();
	put('rtc/never', "\@$far") or die $!;
	my $model = model_load();
	my $acknowledged = 0;
	for my $round (1 .. $rounds / $lanes) {
		open my $never, '<', "$mount/rtc/never" or die $!;
		my $reader = spawn(sub { defined sysread($never, my $line, 100) ? 0 : 1 });
		close $never;
		change($model) or die "round $round: $!";
		my $delay = rand 0.01;
		my $killer = spawn(sub { sleep $delay; kill KILL => $daemon; 0 });
		my $attempt = {%$model};
		while (change($attempt)) {
			$model = {%$attempt};
			$acknowledged++;
		}
		$!{ENOTCONN} || $!{ECONNABORTED} || $!{ENOENT} or die "round $round: refused with $!";
		waitpid $killer, 0;
		daemon_end(9);
		waitpid $reader, 0;
		$? == 1 << 8 or die "round $round: a reader ended with status $? and no fire";

		daemon_start();
		my $found = model_load();
		my ($is, @may_be) = map { model_text($_) } $found, $model, $attempt;
		grep { $_ eq $is } @may_be or die "round $round: expected\n$may_be[0]found\n$is";
		$model = $found;
	}
	$acknowledged > 0 or die 'no write raced with a kill';
	kill TERM => $daemon;
	daemon_end(0);
}

for my $lane (1 .. $lanes) {
	next if fork // die $!;
	lane($lane);
	exit 0;
}
my $failures = grep { wait; $? != 0 } 1 .. $lanes;
exit($failures > 0);
