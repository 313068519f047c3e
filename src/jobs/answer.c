#include "answer.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "client/client.h"
#include "header.h"
#include "helpers.h"
#include "os/file.h"
#include "os/log.h"
#include "os/process.h"

struct question {
	const char *mount;
	int64_t id;
	char *checks;
};

/* Leaves `busy` empty if every check is false. Any user may see what comes before the colon. */
static void ask_checks(char *checks, struct reason *busy)
{
	static struct output output;
	struct supervision supervision;
	int result = -ENODATA;

	output_init(&output, false);
	supervise_init(&supervision, -1, &output);
	for (const char *word; result == -ENODATA && (word = header_take_word(&checks));) {
		result = helpers_ask_check(&supervision, word, busy);
		reason_set(busy, 0, "%scheck %.*s: %s", result == 0 ? "" : "broken ",
			   (int)strcspn(word, "="), word, busy->text);
	}
	if (result == -ENODATA)
		busy->text[0] = '\0';
}

static int answer_main(const void *context)
{
	const struct question *question = context;
	struct reason busy;
	char path[PATH_MAX];
	char line[2 * REASON_SIZE];

	process_close_from(STDERR_FILENO + 1);
	ask_checks(question->checks, &busy);
	snprintf(line, sizeof(line), "answer %" PRId64 " %s\n", question->id, busy.text);
	return file_join(path, question->mount, "power") < 0 || file_write(path, line) < 0;
}

void answer_question(struct runner *runner, const char *status)
{
	char text[CLIENT_TEXT_SIZE];
	struct question question = {runner->mount, client_number(status, "question"), text};

	if (!runner->may_answer || !question.id || question.id == runner->answered)
		return;
	runner->answered = question.id;
	client_value(status, "question", text, sizeof(text));
	question.checks += strcspn(text, " ");

	const pid_t child = process_start(&(struct process_options){
		.function = answer_main, .context = &question, .group = PROCESS_NEW_SESSION});

	if (child < 0)
		log_message(LOG_ERR, "cannot ask the checks of stay_awake_while: %s",
			    strerror(-child));
}
