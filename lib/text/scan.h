/* Reading numbers and separators from a piece of text. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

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
