/* Values as a terminal shows them. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

#include "text/message.h"

/* Prints only ASCII, so that JSON is as safe on a terminal as a table is. */
void th_text_print_json(const json_t *json, bool one_line);

/* A short text that is returned by value, so that it can be an argument of printf. */
struct th_word {
    char text[32];
};

/* Three significant digits and an SI prefix, such as "12.3k". */
struct th_word th_text_scaled(double value);
struct th_word th_text_duration(json_int_t seconds);

/* Members of the daemon's answers; 0 and "-" stand for those that are missing. */
json_int_t th_json_integer(const json_t *object, const char *key);
double th_json_number(const json_t *object, const char *key);
const char *th_json_text(const json_t *object, const char *key);
/* The element of an array of objects that has this `ssrc`, or NULL. */
json_t *th_json_find_ssrc(const json_t *array, json_int_t ssrc);
/* The keys of an object in order, then NULL. Free the array with th_release. */
const char **th_json_sorted_keys(json_t *object);

/*
 * Describes any JSON value without its punctuation, such as "ssrc=1 types=(96=97)". Free the result
 * with th_release().
 */
char *th_text_describe(json_t *value);
