# epoll.pl FILE
# Waits in edge-triggered epoll, as Go does, and prints the first thing that a read gives.
use strict;
use warnings;
use Fcntl;
require 'syscall.ph';

my ($EPOLLIN, $EPOLLET, $EPOLL_CTL_ADD) = (1, 1 << 31, 1);
sysopen my $file, $ARGV[0], O_RDONLY | O_NONBLOCK or die $!;
my $epoll = syscall SYS_epoll_create1(), 0;
my $event = pack 'L x12', $EPOLLIN | $EPOLLET;
syscall(SYS_epoll_ctl(), $epoll, $EPOLL_CTL_ADD, fileno $file, $event) == 0 or die $!;
for my $wakeup (1 .. 3) {
	syscall(SYS_epoll_pwait(), $epoll, $event, 1, -1, 0, 0) == 1 or die $!;
	my $size = sysread $file, my $text, 4096;
	print $text and exit if $size;
	$!{EAGAIN} && !defined $size or die "$!\n";
}
die "woken again and again with nothing to read\n";
