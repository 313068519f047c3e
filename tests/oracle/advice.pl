#!/usr/bin/perl
# Reads reasons, one a line.
#   advice.pl suggestions      prints each line that their advice suggests writing
#   advice.pl unused FORMATS   prints each printf format in that file that none of them comes from
use strict;
use warnings;

my ($task, $formats) = @ARGV;
chomp(my @reasons = <STDIN>);

# A suggestion is in quotes, or is a word that looks like a time, a span or an option.
sub suggestions {
	my ($advice) = $_[0] =~ /.*; write (.*)/ or return;
	my @found;

	push @found, $1 while $advice =~ s/'([^']*)'//;
	for (split /,? /, $advice) {
		push @found, $_ if /^(?:[+@].|\d+[-:a-z]|\d{10}|PT?\d)/;
		push @found, "every 1h $_" if /^[a-z]+=./;
	}
	return @found;
}

if ($task eq 'suggestions') {
	print "$_\n" for map { suggestions($_) } @reasons;
} else {
	open my $file, '<', $formats or die "$formats: $!\n";
	while (my $format = <$file>) {
		chomp $format;
		my $pattern = join '.*', map { quotemeta } split /%[-.*\d]*[sd]/, $format;
		print "$format\n" unless grep { /$pattern/ } @reasons;
	}
}
