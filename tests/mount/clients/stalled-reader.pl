# stalled-reader.pl MOUNT
# Opens `events` twice, makes many events while reading only one, then accounts for all in both.
use strict;
use warnings;
use Fcntl;

my ($mount) = @ARGV;
my ($writes, $commands_a_write) = (500, 60);
my $total = $writes * $commands_a_write;
my $alarm = 'systemtime/' . 'n' x 200;

sub drain {
	my ($file) = @_;
	my $text = '';
	1 while sysread $file, $text, 65536, length $text;
	$!{EAGAIN} or die $!;
	return $text;
}

sysopen my $stalled, "$mount/events", O_RDONLY | O_NONBLOCK or die $!;
sysopen my $brisk, "$mount/events", O_RDONLY | O_NONBLOCK or die $!;
open my $file, '>', "$mount/$alarm" or die $!;
my ($seen, $text) = (0, '');
for my $write (1 .. $writes) {
	syswrite $file, "+1h\n" x $commands_a_write or die $!;
	$seen += () = drain($brisk) =~ / set /g;
	# The stalled reader stops in the middle of a line.
	sysread $stalled, $text, 5 or die $! if $write == 1;
}
$seen == $total or die "the brisk reader saw $seen of $total";

my ($kept, $lost) = (0, 0);
for (split /\n/, $text . drain($stalled)) {
	if (/^\d+\.\d{9} lost - count=(\d+)$/) {
		$lost += $1;
	} else {
		/^\d{10}\.\d{9} set $alarm due=[\d.]+$/ or die "a broken line: $_";
		$kept++;
	}
}
$lost > 0 && $kept + $lost == $total or die "of $total, $kept were kept and $lost lost";

syswrite $file, "cancel\n" or die $!;
drain($stalled) =~ /^\S+ cancelled $alarm\n\z/ or die 'the stalled reader did not catch up';
