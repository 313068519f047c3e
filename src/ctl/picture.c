#include "picture.h"

#include <errno.h>
#include <langinfo.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "text/format.h"

enum {
	DEFAULT_WIDTH = 80,
	HOURS = 24,
	DATE_WIDTH = sizeof("Mon 21 Dec  ") - 1,
	SUM_WIDTH = sizeof("  awake 13h 04m") - 1,
};

struct cell {
	enum mark mark;
	nsec_t awake;
	nsec_t known; /* awake or not */
};

static const struct {
	const char *plain;
	const char *block;
	const char *colour; /* as in ECMA-48's SGR */
	const char *meaning;
} marks[MARK_COUNT] = {
	[MARK_UNKNOWN] = {" ", " ", "0", NULL},
	[MARK_OFF] = {"_", "_", "2", "off"},
	[MARK_ASLEEP] = {".", "·", "2", "asleep"},
	[MARK_WOKE] = {"+", "▄", "33", "woke"},
	[MARK_AWAKE] = {"#", "█", "33", "awake"},
	[MARK_WAKE_TO_COME] = {"^", "^", "1;36", "will wake"},
	[MARK_NOW] = {"|", "│", "1", "now"},
	[MARK_RUN] = {"j", "j", "1;32", "job"},
	[MARK_FAILURE] = {"!", "!", "1;37;41", "failed"},
};

static int terminal_width(void)
{
	const char *columns = getenv("COLUMNS");
	const long named = columns ? strtol(columns, NULL, 10) : 0;
	struct winsize size = {0};

	if (named > 0 && named < INT16_MAX)
		return (int)named;
	return ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col
									   : DEFAULT_WIDTH;
}

int picture_init(struct picture *picture, const struct zone *zone, nsec_t from, nsec_t until)
{
	static const int counts[] = {144, 96, 72, 48, 24, 12};
	const int width = terminal_width();
	const struct local_clock clock = {zone, 0};
	const day_t first = local_clock_day(&clock, from);
	const int day_count = (int)(local_clock_day(&clock, until - 1) - first) + 1;
	size_t choice = 0;

	while (choice + 1 < sizeof(counts) / sizeof(*counts) &&
	       DATE_WIDTH + counts[choice] + SUM_WIDTH > width)
		choice++;
	*picture =
		(struct picture){zone, from, until, first, day_count, width, counts[choice], NULL};
	picture->cells = calloc((size_t)picture->day_count * (size_t)picture->cell_count,
				sizeof(*picture->cells));
	return picture->cells ? 0 : -ENOMEM;
}

void picture_finish(struct picture *picture)
{
	free(picture->cells);
}

/* Also gives the time at which the clock leaves that cell. */
static struct cell *cell_at(const struct picture *picture, nsec_t time, nsec_t *end)
{
	const struct zone_era era = zone_era_at(picture->zone, time);
	const nsec_t span = NSEC_PER_DAY / picture->cell_count;
	const local_t since_first = time + era.offset - picture->first_day * NSEC_PER_DAY;
	const int64_t index = nsec_floor(since_first, span);
	/* Where the clocks go back across midnight, a time can lie just outside the rows. */
	const int64_t last = (int64_t)picture->day_count * picture->cell_count - 1;

	*end = nsec_min(era.end, time + (index + 1) * span - since_first);
	return &picture->cells[nsec_max(0, nsec_min(index, last))];
}

void picture_paint(struct picture *picture, nsec_t start, nsec_t end, enum mark mark)
{
	end = nsec_min(end, picture->until);
	for (nsec_t time = nsec_max(start, picture->from), next; time < end; time = next) {
		struct cell *cell = cell_at(picture, time, &next);

		next = nsec_min(next, end);
		cell->mark = mark > cell->mark ? mark : cell->mark;
		cell->known += mark <= MARK_AWAKE ? next - time : 0;
		cell->awake += mark == MARK_AWAKE ? next - time : 0;
	}
}

void picture_mark(struct picture *picture, nsec_t time, enum mark mark)
{
	picture_paint(picture, time, nsec_add(time, 1), mark);
}

nsec_t picture_day_start(const struct picture *picture, int row)
{
	return zone_resolve(picture->zone, (picture->first_day + row) * NSEC_PER_DAY);
}

static const struct cell *row_of(const struct picture *picture, int row)
{
	return picture->cells + (size_t)row * (size_t)picture->cell_count;
}

nsec_t picture_time_awake(const struct picture *picture, int row)
{
	nsec_t sum = 0;

	for (int i = 0; i < picture->cell_count; i++)
		sum += row_of(picture, row)[i].awake;
	return sum;
}

/* Printing */

enum style {
	STYLE_PLAIN,
	STYLE_COLOUR,
	STYLE_BLOCKS, /* in colour too */
};

static enum style choose_style(void)
{
	const char *no_colour = getenv("NO_COLOR");
	const char *terminal = getenv("TERM");

	if (!isatty(STDOUT_FILENO) || (no_colour && no_colour[0]) || !terminal || !terminal[0] ||
	    strcmp(terminal, "dumb") == 0)
		return STYLE_PLAIN;
	setlocale(LC_CTYPE, "");
	return strcmp(nl_langinfo(CODESET), "UTF-8") == 0 ? STYLE_BLOCKS : STYLE_COLOUR;
}

static void print_mark(enum mark mark, enum style style)
{
	if (style == STYLE_PLAIN || mark == MARK_UNKNOWN)
		fputs(marks[mark].plain, stdout);
	else
		printf("\033[%sm%s\033[m", marks[mark].colour,
		       style == STYLE_BLOCKS ? marks[mark].block : marks[mark].plain);
}

static void print_scale(const struct picture *picture)
{
	const int step = picture->cell_count >= 4 * HOURS ? 2
			 : picture->cell_count >= HOURS   ? 3
							  : 6;

	printf("%*s00", DATE_WIDTH, "");
	for (int hour = step; hour < HOURS; hour += step)
		printf("%*s%02d", step * picture->cell_count / HOURS - 2, "", hour);
	putchar('\n');
}

static void print_row(const struct picture *picture, int row, enum style style)
{
	const struct cell *cells = row_of(picture, row);
	const day_t day = picture->first_day + row;
	const struct date date = civil_date_from_day(day);
	const int minutes =
		(int)((picture_time_awake(picture, row) + NSEC_PER_MIN / 2) / NSEC_PER_MIN);
	bool has_sum = false;
	int length = 0;

	for (int i = 0; i < picture->cell_count; i++) {
		has_sum |= cells[i].known > 0 &&
			   DATE_WIDTH + picture->cell_count + SUM_WIDTH <= picture->width;
		length = cells[i].mark == MARK_UNKNOWN ? length : i + 1;
	}
	printf("%.3s %2d %.3s%s", format_weekday_name(civil_weekday(day)), date.day,
	       format_month_name(date.month), length > 0 ? "  " : "");
	for (int i = 0; i < (has_sum ? picture->cell_count : length); i++)
		print_mark(cells[i].mark == MARK_AWAKE && 2 * cells[i].awake < cells[i].known
				   ? MARK_WOKE
				   : cells[i].mark,
			   style);
	if (has_sum)
		printf("  awake %2dh %02dm", minutes / 60, minutes % 60);
	putchar('\n');
}

static void print_legend(const struct picture *picture, enum style style)
{
	static const enum mark order[] = {MARK_AWAKE, MARK_WOKE,    MARK_ASLEEP, MARK_OFF,
					  MARK_RUN,   MARK_FAILURE, MARK_NOW,    MARK_WAKE_TO_COME};
	int column = 0;

	for (size_t i = 0; i < sizeof(order) / sizeof(*order); i++) {
		const char *meaning = marks[order[i]].meaning;
		const int length = 2 + (int)strlen(meaning);
		const bool fits = i > 0 && column + 2 + length <= picture->width;

		fputs(fits ? "  " : "\n", stdout);
		column = fits ? column + 2 + length : length;
		print_mark(order[i], style);
		printf(" %s", meaning);
	}
	putchar('\n');
}

void picture_print(const struct picture *picture)
{
	const enum style style = choose_style();

	print_scale(picture);
	for (int row = 0; row < picture->day_count; row++)
		print_row(picture, row, style);
	print_legend(picture, style);
}
