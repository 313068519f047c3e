#include "output.h"

#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "jobs/control.h"
#include "os/log.h"

void output_init(struct output *output, bool is_logged)
{
	output->fd = -1;
	output->client_fd = -1;
	output->is_logged = is_logged;
	output->line_length = 0;
	output->length = 0;
}

static void log_line(struct output *output)
{
	size_t length = output->line_length;

	if (length > 0 && output->line[length - 1] == '\r')
		length--;
	log_message(LOG_INFO, "%.*s", (int)length, output->line);
	output->line_length = 0;
}

static void log_bytes(struct output *output, const char *bytes, size_t length)
{
	for (size_t i = 0; i < length; i++) {
		/* A long line is split between two characters, and not within one. */
		const size_t limit =
			unicode_is_continuation(bytes[i]) ? sizeof(output->line) : OUTPUT_LINE_MAX;

		if (bytes[i] == '\n' || output->line_length >= limit)
			log_line(output);
		if (bytes[i] != '\n')
			output->line[output->line_length++] = (char)(bytes[i] ? bytes[i] : '?');
	}
}

ssize_t output_read(struct output *output)
{
	if (output->length + PIPE_BUF > sizeof(output->bytes)) {
		memmove(output->bytes, output->bytes + output->length - OUTPUT_KEPT, OUTPUT_KEPT);
		output->length = OUTPUT_KEPT;
	}

	char *bytes = output->bytes + output->length;
	const ssize_t length = read(output->fd, bytes, PIPE_BUF);

	if (length <= 0) {
		close(output->fd);
		output->fd = -1;
		return length;
	}
	output->length += (size_t)length;
	control_answer(output->client_fd, ANSWER_OUTPUT, bytes, (size_t)length);
	if (output->is_logged)
		log_bytes(output, bytes, (size_t)length);
	return length;
}

void output_drain(struct output *output)
{
	int left = 0;

	ioctl(output->fd, FIONREAD, &left);
	while (left > 0 && output->fd >= 0)
		left -= (int)output_read(output);
	if (output->line_length > 0)
		log_line(output);
}

const char *output_tail(const struct output *output, size_t *length)
{
	const char *end = output->bytes + output->length;
	const char *start = output->length > OUTPUT_KEPT ? end - OUTPUT_KEPT : output->bytes;

	/* A cut does not leave half a character. */
	for (int i = 1;
	     i < UTF8_LENGTH_MAX && start > output->bytes && unicode_is_continuation(*start); i++)
		start++;
	*length = (size_t)(end - start);
	return start;
}
