/* JSON on standard output. Each call first prints `before`, such as `,"name":`. */
#ifndef ALARMFS_CLIENT_JSON_H
#define ALARMFS_CLIENT_JSON_H

#include <stdbool.h>

#include "core/nsec.h"

/* NULL is null. Text that is not UTF-8 is taken as Latin-1. */
void json_text(const char *before, const char *text);
/* NSEC_NEVER is null. */
void json_seconds(const char *before, nsec_t time);
void json_integer(const char *before, int64_t number, bool is_known);

#endif
