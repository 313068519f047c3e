# interrupted.pl FILE ROUNDS
# Waits for alarms under a rain of signals, opening the file afresh after each EINTR.
use strict;
use warnings;
use Fcntl;
use Time::HiRes qw(ualarm);

my ($path, $rounds) = @ARGV;
my $interruptions = 0;
$SIG{ALRM} = sub { };
srand 1;

for my $round (1 .. $rounds) {
	open my $setter, '>', $path or die $!;
	syswrite $setter, "+2ms label=$round\n" or die $!;
	my $line = '';
	until (length $line) {
		open my $file, '<', $path or die $!;
		ualarm(100 + rand 2000, 500);
		my $length = sysread $file, $line, 100;
		my $error = $!;
		ualarm(0);
		defined $length ? $length > 0 || die 'end of file' : ($! = $error, $!{EINTR} || die $!);
		$interruptions++ unless $length;
	}
	$line =~ / 1 \S+ $round\n\z/ or die "round $round got $line";
	sysopen my $again, $path, O_RDONLY | O_NONBLOCK or die $!;
	!defined sysread($again, $line, 100) && $!{EAGAIN} or die "round $round came twice";
}
$interruptions > 0 or die 'no read was interrupted';
