# A laptop's lid, made with uinput. Each line of input, `open` or `closed`, moves it.
use strict;

my ($UI_DEV_CREATE, $UI_SET_EVBIT, $UI_SET_SWBIT) = (0x5501, 0x40045564, 0x4004556d);
my ($EV_SYN, $EV_SW, $SW_LID) = (0, 5, 0);

open(my $device, '>', '/dev/uinput') or die "/dev/uinput: $!";
ioctl($device, $UI_SET_EVBIT, 0 + $EV_SW) or die "UI_SET_EVBIT: $!";
ioctl($device, $UI_SET_SWBIT, 0 + $SW_LID) or die "UI_SET_SWBIT: $!";
syswrite($device, pack('Z80 x1036', 'virtual lid')) or die "uinput_user_dev: $!";
ioctl($device, $UI_DEV_CREATE, 0) or die "UI_DEV_CREATE: $!";

while (my $line = <STDIN>) {
	my $closed = $line eq "closed\n" ? 1 : 0;
	syswrite($device, pack('(x16 S S l)2', $EV_SW, $SW_LID, $closed, $EV_SYN, 0, 0)) or die "$!";
}
