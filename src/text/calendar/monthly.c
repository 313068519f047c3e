#include "text/calendar/monthly.h"

#include <stdio.h>

#include "text/calendar/calendar.h"
#include "text/format.h"
#include "text/line.h"

/* The clock on which the series keeps its day and time. */
static struct basis choose_basis(const struct walltime *start, nsec_t instant,
				 const struct zone *local)
{
	struct basis basis = start->basis;

	if (!start->has_basis || start->is_abbreviated)
		basis.zone = local;
	if (!basis.zone ||
	    (start->has_basis && zone_resolve(basis.zone, start->when.local) == instant))
		return basis;

	const nsec_t offset = zone_offset(basis.zone, instant);

	/* A calendar in the zone itself would pass over a start in the second of two 02:30s. */
	if (start->when.kind != WHEN_ABSENT &&
	    zone_resolve(basis.zone, instant + offset) != instant)
		return (struct basis){NULL, offset};
	return basis;
}

static local_t first_local_time(const struct walltime *start, nsec_t instant, struct basis basis)
{
	const nsec_t offset = basis.zone ? zone_offset(basis.zone, instant) : basis.offset;
	const local_t exact = start->has_basis ? start->when.local : instant + offset;

	/* A calendar counts microseconds. A written start must not be missed, nor the present hit.
	 */
	if (start->when.kind == WHEN_ABSENT)
		return nsec_floor(exact, NSEC_PER_USEC) * NSEC_PER_USEC;
	return nsec_ceil(exact, NSEC_PER_USEC) * NSEC_PER_USEC;
}

int monthly_calendar(int months, const struct walltime *start, nsec_t instant,
		     const struct zone_source *zones, struct calendar **calendar,
		     struct reason *reason)
{
	const struct basis basis = choose_basis(start, instant, zones->local);
	const local_t local = first_local_time(start, instant, basis);
	const day_t day = nsec_floor(local, NSEC_PER_DAY);
	const struct formatted offset = format_offset(basis.offset);
	const char *zone = basis.zone ? zone_name(basis.zone) : offset.text;
	struct line line;

	snprintf(line.text, sizeof(line.text), "%d month%s from %s at %s %s", months,
		 months == 1 ? "" : "s", format_date(day).text,
		 format_daytime(local - day * NSEC_PER_DAY).text,
		 basis.zone == zones->local ? "" : zone);
	return calendar_parse(line.text, zones, calendar, reason);
}
