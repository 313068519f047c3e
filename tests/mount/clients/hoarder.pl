# hoarder.pl MOUNT
# Begins up to 1,100 listings and finishes none, and leaves 60 KB of events unread beside them.
# Prints how many listings it got, and whether events were lost. Each must be given back at a close.
use strict;
use warnings;
use Fcntl;

my ($mount) = @ARGV;
open my $alarm, '>', "$mount/rtc/" . 'n' x 200 or die $!;

# Makes 15 KB of events for each write, and only then reads them.
sub unread_events {
	my ($writes) = @_;
	my $text = '';
	sysopen my $events, "$mount/events", O_RDONLY | O_NONBLOCK or die $!;
	syswrite $alarm, "+1h\n" x 56 or die $! for 1 .. $writes;
	1 while sysread $events, $text, 65536, length $text;
	return $text;
}

sub begin_listings {
	my ($most) = @_;
	my @listings;
	while (@listings < $most) {
		open my $listing, '<', "$mount/stats" or die $!;
		sysread $listing, my $byte, 1 or $!{EDQUOT} ? last : die $!;
		push @listings, $listing;
	}
	return @listings;
}

unread_events(16) !~ / lost / or die 'events were lost below the limit';
my @listings = begin_listings(1100);
printf "%d %s\n", scalar @listings, unread_events(4) =~ / lost / ? 'lost' : 'kept';
@listings = ();
begin_listings(10) == 10 or die 'closed listings still count';
