#include "arguments.h"

#include <stdio.h>
#include <string.h>

char *ctl_join_words(int count, char *words[])
{
	char *text = NULL;
	size_t length;
	FILE *out = open_memstream(&text, &length);

	if (!out)
		return NULL;
	for (int i = 0; i < count; i++)
		fprintf(out, "%s%s", i ? " " : "", words[i]);
	fclose(out);
	return text;
}

bool ctl_take_option(char *argv[], int *index, const char *name, const char **value)
{
	const char *argument = argv[*index];
	const size_t length = strlen(name);

	if (strncmp(argument, name, length) != 0 || (argument[length] && argument[length] != '='))
		return false;
	if (argument[length])
		*value = argument + length + 1;
	else
		*value = argv[*index + 1] ? argv[++*index] : "";
	return true;
}
