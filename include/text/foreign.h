/* Times from other programs that hold an `=`, which would be taken for the mark of an option. */
#ifndef ALARMFS_TEXT_FOREIGN_H
#define ALARMFS_TEXT_FOREIGN_H

/*
 * Rewrites a line in place, never making it longer. Drops the ` m=+12.5` that ends a time printed
 * by Go, turns iCalendar's `DTSTART;TZID=ZONE:TIME` into `TIME ZONE`, and cuts an `RRULE` down to
 * that word, which schedule_parse() refuses. Options and the label are left alone.
 */
void foreign_rewrite(char *line);

#endif
