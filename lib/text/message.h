/* Messages on standard error, and the exit statuses that go with them. */
#pragma once

#include <err.h>
#include <stdbool.h>
#include <stdio.h>

enum th_exit {
    TH_EXIT_OK = 0,
    TH_EXIT_FAILED = 1,
    TH_EXIT_USAGE = 2,
    TH_EXIT_UNREACHABLE = 3,
};

/* Prints one line on standard error, with control characters escaped, and returns `status`. */
enum th_exit th_complain(enum th_exit status, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/*
 * Prints UTF-8 with everything that could steer a terminal escaped, and returns the columns that
 * it takes. With `out` NULL it only measures.
 */
size_t th_text_print(FILE *out, const char *text);

/* Prints a line on standard error, for `return th_refuse(...)`. */
#define th_refuse(...) (warnx(__VA_ARGS__), false)

#define th_warn(...) warnx("warning: " __VA_ARGS__)
