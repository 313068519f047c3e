/*
 * The picture of `alarmctl timeline`: a row for each day, and a cell for each stretch of the local
 * clock. So an hour that the clocks skip is blank, and one that they repeat shares its cells.
 */
#ifndef ALARMFS_CTL_PICTURE_H
#define ALARMFS_CTL_PICTURE_H

#include <stdbool.h>

#include "core/zone.h"

/* What a cell shows. A later one hides an earlier. */
enum mark {
	MARK_UNKNOWN,
	MARK_OFF,
	MARK_ASLEEP,
	MARK_WOKE, /* awake for less than half of the cell */
	MARK_AWAKE,
	MARK_WAKE_TO_COME,
	MARK_NOW,
	MARK_RUN,
	MARK_FAILURE,
	MARK_COUNT,
};

struct picture {
	const struct zone *zone;
	nsec_t from;
	nsec_t until;
	day_t first_day;
	int day_count;
	int width;          /* of the terminal */
	int cell_count;     /* in a row */
	struct cell *cells; /* of all rows */
};

/* Returns 0 or -ENOMEM. Either way the caller ends with picture_finish(). */
int picture_init(struct picture *picture, const struct zone *zone, nsec_t from, nsec_t until);
void picture_finish(struct picture *picture);

/* These two leave out what is not between `from` and `until`. */
void picture_paint(struct picture *picture, nsec_t start, nsec_t end, enum mark mark);
void picture_mark(struct picture *picture, nsec_t time, enum mark mark);

/* When a row's day begins, and how long the machine was awake in it. */
nsec_t picture_day_start(const struct picture *picture, int row);
nsec_t picture_time_awake(const struct picture *picture, int row);

/* With its scale and legend. */
void picture_print(const struct picture *picture);

#endif
