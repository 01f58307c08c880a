/* Reading numbers and separators from a piece of text, and saying what was wrong with it. */
#pragma once

#include <err.h>
#include <stdbool.h>
#include <stdint.h>

#define TH_EXIT_USAGE 2

/* Prints a line on standard error, for `return th_refuse(...)`. */
#define th_refuse(...) (warnx(__VA_ARGS__), false)

#define th_warn(...) warnx("warning: " __VA_ARGS__)

/* Each moves `text` past what it has read. A number is decimal, or hex after 0x. */
bool th_scan_number(const char **text, uint32_t min, uint32_t max, uint32_t *value);
bool th_scan_char(const char **text, char wanted);
bool th_scan_word(const char **text, const char *wanted); /* in either case */

static inline bool th_scan_ssrc(const char **text, uint32_t *ssrc)
{
    return th_scan_number(text, 0, UINT32_MAX, ssrc);
}

static inline bool th_scan_whole(const char *text, uint32_t min, uint32_t max, uint32_t *value)
{
    return th_scan_number(&text, min, max, value) && !*text;
}

/* For getopt_long()'s ':' and '?'. A value after '=' is not shown, in case it is a key. */
void th_refuse_option(int code, char **argv);
