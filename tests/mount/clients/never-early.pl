# never-early.pl MOUNT ROUNDS TYPE...
# Sets short alarms, one process for each type, and checks the kernel's clock after each read.
use strict;
use warnings;
use Time::HiRes qw(clock_gettime);

my ($mount, $rounds, @types) = @ARGV;
# A double holds the wall clock to a quarter of a microsecond.
my $rounding = 1e-6;

sub run {
	my ($type) = @_;
	my $clock = $type =~ /^elapsed/ ? 7 : $type eq 'systemtime' ? 1 : 0;
	open my $file, '+>', "$mount/$type/early" or die "$type: $!";
	for (1 .. $rounds) {
		my $asked = sprintf '%.6f', clock_gettime($clock) + rand 0.004;
		syswrite $file, "\@$asked\n" or die "$type: $!";
		sysread $file, my $line, 100 or die "$type: $!";
		my $now = clock_gettime($clock);
		$line =~ /^\Q$asked\E000 1 \d+\.\d{9}\n\z/ or die "$type: asked for $asked, got $line";
		$now + $rounding >= $asked or die "$type: $asked came at $now";
	}
}

for my $index (0 .. $#types) {
	next if fork // die $!;
	srand $index + 1;
	run($types[$index]);
	exit 0;
}
my $failures = grep { wait; $? != 0 } @types;
exit($failures > 0);
