/* Prepares text that came from outside for use in a message. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "control/error.h"

#define TH_BASE64_DIGITS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"

/* A longer unknown key is not repeated in full, and its place in a path ends in TH_ELLIPSIS. */
#define TH_KEY_SHOWN_MAX 24
#define TH_ELLIPSIS "..."

/* Adds to a string, cutting it at `size`. */
void th_text_append(char *text, size_t size, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Whether the text is valid UTF-8 with no control character. */
bool th_text_is_printable(const char *text);

/* Returns the name that `word` is probably a misspelling of, or NULL. `names` ends with NULL. */
const char *th_text_nearest(const char *word, const char *const *names);

/*
 * Shortens a mapping key for a message. `shown` has room for TH_KEY_SHOWN_MAX bytes and
 * TH_ELLIPSIS.
 */
void th_text_shorten_key(char *shown, const char *key);

/* Makes an error fit to show: valid UTF-8, and nothing in it that could be an SRTP key. */
void th_error_redact(struct th_error *error);
