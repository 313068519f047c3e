/* alarmctl list: the rows as a table, or as JSON. */
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#include "client/display.h"
#include "ctl/commands.h"
#include "ctl/rows.h"
#include "os/clock.h"
#include "os/log.h"
#include "text/unicode.h"

enum table_column {
	TABLE_ALARM,
	TABLE_STATE,
	TABLE_NEXT,
	TABLE_LEFT,
	TABLE_REPEAT,
	TABLE_OWNER,
	TABLE_LAST_RUN,
	TABLE_LABEL,
	TABLE_COUNT,
};

struct table_line {
	const char *cells[TABLE_COUNT];
	char alarm[2 * NAME_MAX];
	struct formatted left;
	char last_run[3 * sizeof(struct formatted)];
};

static const char *const outcome_names[] = {
	[RUN_RUNNING] = "running",
	[RUN_CUT_SHORT] = "cut short",
	[RUN_OK] = "ok",
	[RUN_FAILED] = "failed",
};

static void describe_last_run(const struct listed_job *job, char *text, size_t size)
{
	const struct run_record *run = &job->run;

	if (job->outcome == RUN_NONE) {
		snprintf(text, size, "never");
		return;
	}

	const struct formatted age = display_span(nsec_sub(clock_read(BASE_WALL), run->start));

	if (job->outcome == RUN_RUNNING)
		snprintf(text, size, "running for %s", age.text);
	else if (job->outcome == RUN_FAILED)
		snprintf(text, size, "failed (%s %d), %s ago", run->signal ? "signal" : "exit",
			 run->signal ? run->signal : run->exit_status, age.text);
	else
		snprintf(text, size, "%s, %s ago", outcome_names[job->outcome], age.text);
}

static void fill_line(struct table_line *line, const struct list_row *row)
{
	const char *const *fields = row->fields;

	*line = (struct table_line){
		.cells = {line->alarm, fields[COLUMN_STATE], fields[COLUMN_NEXT],
			  row->left == NSEC_NEVER ? NULL : line->left.text, fields[COLUMN_REPEAT],
			  fields[COLUMN_OWNER], row->job ? line->last_run : NULL,
			  fields[COLUMN_LABEL]},
		.left = display_span(row->left),
	};
	snprintf(line->alarm, sizeof(line->alarm), "%s/%s", fields[COLUMN_TYPE],
		 fields[COLUMN_NAME]);
	if (row->job)
		describe_last_run(row->job, line->last_run, sizeof(line->last_run));
	for (enum table_column column = 0; column < TABLE_LABEL; column++)
		if (!line->cells[column])
			line->cells[column] = "-";
}

/* How many columns of a terminal the text takes. */
static int text_width(const char *text)
{
	wchar_t wide[CLIENT_TEXT_SIZE];
	const size_t length = mbstowcs(wide, text, CLIENT_TEXT_SIZE);
	const int width = length == (size_t)-1 ? -1 : wcswidth(wide, length);

	return width < 0 ? (int)strlen(text) : width;
}

static void measure_line(const struct table_line *line, int widths[TABLE_COUNT])
{
	for (enum table_column column = 0; column < TABLE_LABEL; column++)
		if (text_width(line->cells[column]) > widths[column])
			widths[column] = text_width(line->cells[column]);
}

static void print_line(const struct table_line *line, const int widths[TABLE_COUNT], bool has_jobs)
{
	int gap = 0;

	for (enum table_column column = 0; column < TABLE_COUNT; column++) {
		const char *cell = line->cells[column];

		if (!cell || (column == TABLE_LAST_RUN && !has_jobs))
			continue;
		display_print("%*s%s", gap, "", cell);
		gap = widths[column] - text_width(cell) + 2;
	}
	putchar('\n');
}

static void print_faults(const struct list_rows *rows)
{
	const char *separator = "\n";

	for (size_t i = 0; i < rows->job_count; i++) {
		const struct listed_job *job = &rows->jobs[i];

		if (!job->record.fault.text[0] && job->has_runner)
			continue;
		display_print("%s%s: %s\n", separator, job->record.file,
			      job->record.fault.text[0]
				      ? job->record.fault.text
				      : "no runner is there to run it; start alarmfs-jobs");
		separator = "";
	}
}

static void print_table(const struct list_rows *rows)
{
	const struct table_line header = {.cells = {"ALARM", "STATE", "NEXT", "LEFT", "REPEAT",
						    "OWNER", "LAST RUN", "LABEL"}};
	struct table_line line;
	int widths[TABLE_COUNT] = {0};

	setlocale(LC_CTYPE, "");
	measure_line(&header, widths);
	for (size_t i = 0; i < rows->count && rows->rows[i].fields[COLUMN_TYPE]; i++) {
		fill_line(&line, &rows->rows[i]);
		measure_line(&line, widths);
	}
	print_line(&header, widths, rows->job_count > 0);
	for (size_t i = 0; i < rows->count && rows->rows[i].fields[COLUMN_TYPE]; i++) {
		fill_line(&line, &rows->rows[i]);
		print_line(&line, widths, rows->job_count > 0);
	}
	print_faults(rows);
}

/* Prints `before` and a JSON string, or null. Text that is not UTF-8 is taken as Latin-1. */
static void print_json_text(const char *before, const char *text)
{
	printf("%s%s", before, text ? "\"" : "null");
	if (!text)
		return;

	const bool is_latin1 = unicode_has_stray_byte(text);

	while (*text) {
		const struct character c = is_latin1 ? (struct character){(unsigned char)*text, 1}
						     : unicode_decode(text);

		if (c.code == '"' || c.code == '\\')
			printf("\\%c", *text);
		else if (unicode_is_control(c.code) || (c.code >= 0x80 && is_latin1))
			printf("\\u%04x", (unsigned int)c.code);
		else
			fwrite(text, 1, c.length, stdout);
		text += c.length;
	}
	putchar('"');
}

static void print_json_seconds(const char *before, nsec_t time)
{
	printf("%s%s", before, time == NSEC_NEVER ? "null" : format_seconds(time).text);
}

static void print_json_integer(const char *before, int number, bool is_known)
{
	if (is_known)
		printf("%s%d", before, number);
	else
		printf("%snull", before);
}

static void print_json_job(const struct listed_job *job)
{
	const struct run_record *run = &job->run;

	print_json_text("{\"file\":", job->record.file);
	print_json_text(",\"fault\":", job->record.fault.text[0] ? job->record.fault.text : NULL);
	printf(",\"runner\":%s,\"last_run\":", job->has_runner ? "true" : "false");
	if (job->outcome == RUN_NONE) {
		fputs("null}", stdout);
		return;
	}
	print_json_text("{\"result\":", outcome_names[job->outcome]);
	print_json_seconds(",\"start\":", run->start);
	print_json_seconds(",\"duration\":", run->finished ? run->duration : NSEC_NEVER);
	print_json_integer(",\"exit_status\":", run->exit_status, run->finished && !run->signal);
	print_json_integer(",\"signal\":", run->signal, run->finished && run->signal);
	fputs("}}", stdout);
}

static void print_json(const struct list_rows *rows)
{
	putchar('[');
	for (size_t i = 0; i < rows->count; i++) {
		const struct list_row *row = &rows->rows[i];
		const char *const *fields = row->fields;

		print_json_text(i ? ",\n{\"type\":" : "\n{\"type\":", fields[COLUMN_TYPE]);
		print_json_text(",\"name\":", fields[COLUMN_NAME]);
		print_json_text(",\"state\":", fields[COLUMN_STATE]);
		printf(",\"due\":%s", fields[COLUMN_DUE] ? fields[COLUMN_DUE] : "null");
		print_json_text(",\"next\":", fields[COLUMN_NEXT]);
		print_json_seconds(",\"left\":", row->left);
		print_json_text(",\"repeat\":", fields[COLUMN_REPEAT]);
		printf(",\"waiters\":%s", fields[COLUMN_WAITERS] ? fields[COLUMN_WAITERS] : "null");
		print_json_text(",\"owner\":", fields[COLUMN_OWNER]);
		print_json_text(",\"label\":", fields[COLUMN_LABEL]);
		fputs(",\"job\":", stdout);
		if (row->job)
			print_json_job(row->job);
		else
			fputs("null", stdout);
		putchar('}');
	}
	puts(rows->count ? "\n]" : "]");
}

enum ctl_status ctl_list(int argc, char *argv[])
{
	const bool as_json = argc > 1 && strcmp(argv[1], "--json") == 0;
	char mount[PATH_MAX];
	struct reason reason;
	struct list_rows rows;

	if (argc > 1 + as_json) {
		log_message(LOG_ERR, "list does not take %s", format_quote(argv[1 + as_json]).text);
		return CTL_USAGE;
	}
	if (client_find_mount(mount, &reason) < 0) {
		log_message(LOG_ERR, "%s", reason.text);
		return CTL_FAILED;
	}

	const int result = list_rows_read(&rows, mount);

	if (result < 0)
		log_message(LOG_ERR, "cannot read %s/list: %s", mount, strerror(-result));
	else if (as_json)
		print_json(&rows);
	else
		print_table(&rows);
	list_rows_finish(&rows);
	return result < 0 ? CTL_FAILED : CTL_DONE;
}
