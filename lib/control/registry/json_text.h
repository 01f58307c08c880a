/*
 * Writes JSON exactly as jansson does with JSON_COMPACT and JSON_ENCODE_ANY, since stored digests
 * depend on those bytes. It writes the usual values itself, which is faster.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>

/* A growing buffer for text with keys in it. Unlike realloc, growing wipes the old memory. */
struct th_secret_text {
    char *data;
    size_t len;
    size_t size;
    bool failed; /* there was no memory for a part */
};

void th_secret_text_add(struct th_secret_text *text, const char *part, size_t len);
/* `flags` is 0 or JSON_SORT_KEYS. */
void th_secret_text_add_json(struct th_secret_text *text, const json_t *json, size_t flags);
void th_secret_text_wipe(struct th_secret_text *text);
