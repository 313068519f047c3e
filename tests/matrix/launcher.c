/*
 * A native program that stands in for one of another CPU: it runs PROGRAM under qemu-user. Tests
 * can start, copy and replace it like the real one, and the machine needs no binfmt_misc entry.
 *
 * QEMU is run through a link that has the program's name, and with the launcher's argv[0], so the
 * process looks to ps and pgrep much as the program would.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "launcher.h"

enum {
	EXIT_CANNOT_RUN = 127
};

int main(int argc, char *argv[])
{
	static char program[] = MOUNTED "/" PROGRAM;
	char *const head[] = {argv[0], "-0", argv[0], program};
	const size_t head_count = sizeof(head) / sizeof(*head);
	char **arguments = calloc(head_count + (size_t)argc, sizeof(*arguments));
	const char *path =
		(const char *)getauxval(AT_EXECFN); /* NOLINT(performance-no-int-to-ptr) */

	if (arguments && setenv(LAUNCHER_VARIABLE, path, 1) == 0) {
		memcpy(arguments, head, sizeof(head));
		memcpy(arguments + head_count, argv + 1, (size_t)argc * sizeof(*argv));
		execv(MOUNTED "/qemu/" PROGRAM, arguments);
	}
	perror("cannot run QEMU");
	free(arguments);
	return EXIT_CANNOT_RUN;
}
