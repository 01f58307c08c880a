/* Files that may hold keys. The path "-" is standard input. */
#pragma once

#include <jansson.h>

#include "process.h"

enum th_input_kind {
    TH_INPUT_OTHER,
    TH_INPUT_JSON,
    TH_INPUT_SDP,
    TH_INPUT_KEYS, /* an endpoint's */
    TH_INPUT_YAML,
    TH_INPUT_PEM,
    TH_INPUT_MESSAGE, /* SIP or HTTP, with its headers */
};

const char *th_input_name(const char *path);
/* Reads up to 4 MiB and decodes it. The caller releases `text->data`, also after a failure. */
enum th_exit th_input_read(const char *path, struct th_buffer *text);
/*
 * Turns UTF-8 or UTF-16, with any line ends, into UTF-8 with LF and no byte-order mark. Returns
 * NULL, or the fault in words that follow the file's name. LC_CTYPE must be a UTF-8 locale.
 */
const char *th_input_decode(struct th_buffer *text);
enum th_input_kind th_input_kind(const char *text);
/* Fails if decoded text is clearly another kind of file, and says where that kind belongs. */
enum th_exit th_input_expect(const char *path, const struct th_buffer *text,
                             enum th_input_kind wanted);
/* Sets the members of the file's JSON object in `object`. A NULL path sets none. */
enum th_exit th_input_merge(const char *path, json_t *object);
