# junk.pl FILE
# Writes too much, and random bytes, and fails unless each is refused without a byte being taken.
use strict;
use warnings;

my ($path) = @ARGV;

sub refused {
	my ($what, $bytes) = @_;
	open my $file, '>', $path or die $!;
	my $taken = syswrite $file, $bytes;
	defined $taken and die "$taken bytes were taken of $what";
	$!{EINVAL} || $!{EMSGSIZE} or die "$what: $!";
}

refused('100 MB of digits', '1' x 100e6);
refused('a flood of good lines', "+1h\n" x 1e6);
refused('a flood of comments', "#\n" x 1e6);
refused('zeros', "\0" x 512);
refused('a command with a NUL in it', "+1h\0junk\n");
srand 1;
for my $round (1 .. 300) {
	refused("random bytes $round", pack 'C*', 1, map { rand 256 } 0 .. rand 2000);
}

# A line that never ends is refused once it is too long, and what was taken of it sets nothing.
open my $file, '>', $path or die $!;
my $taken = syswrite $file, '+1h label=' or die $!;
$taken += 100 while $taken < 2000 && syswrite $file, 'x' x 100;
$!{EMSGSIZE} && $taken <= 1024 or die "an endless line was taken up to $taken bytes: $!";
