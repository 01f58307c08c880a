/* Converts YAML into the JSON that the validator takes. */
#pragma once

#include <jansson.h>

#include "control/error.h"

#define TH_YAML_DEPTH_MAX 16
#define TH_YAML_SCALAR_MAX 4096
#define TH_YAML_VALUES_MAX 4000000 /* an alias counts as all that it stands for */

/*
 * The caller owns `*json`, which is JSON's null for an empty text. Aliases share their anchor's
 * value, so treat it as read-only. Returns 0, or a negative errno with `error` and `*line` set.
 */
int th_yaml_parse(json_t **json, const char *text, size_t len, size_t *line,
                  struct th_error *error);

/* The line of `field`, or of its nearest parent, in a text that th_yaml_parse accepts. */
size_t th_yaml_locate(const char *text, size_t len, const char *field);
