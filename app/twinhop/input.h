/* Files that may hold keys. The path "-" is standard input. */
#pragma once

#include <jansson.h>

#include "process.h"

const char *th_input_name(const char *path);
/* Reads up to 4 MiB and decodes it. The caller releases `text->data`, also after a failure. */
enum th_exit th_input_read(const char *path, struct th_buffer *text);
/* Sets the members of the file's JSON object in `object`. A NULL path sets none. */
enum th_exit th_input_merge(const char *path, json_t *object);
