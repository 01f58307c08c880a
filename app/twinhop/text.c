#include "text.h"

#include <stdlib.h>
#include <string.h>

#include "text/buffer.h"

void th_text_print_json(const json_t *json, bool one_line)
{
    size_t layout = one_line ? JSON_COMPACT : JSON_INDENT(2);
    json_dumpf(json, stdout, layout | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(10));
    putchar('\n');
}

struct th_word th_text_scaled(double value)
{
    static const char *const prefixes[] = {"", "k", "M", "G", "T", "P", "E"};
    size_t step = 0;
    for (; value >= 999.5 && step + 1 < sizeof(prefixes) / sizeof(*prefixes); step++)
        value /= 1000;
    int decimals = 0;
    if (step > 0)
        decimals = (value < 99.95) + (value < 9.995);
    struct th_word word;
    snprintf(word.text, sizeof(word.text), "%.*f%s", decimals, value, prefixes[step]);
    return word;
}

struct th_word th_text_duration(json_int_t seconds)
{
    struct th_word word;
    int len = 0;
    if (seconds >= 86400)
        len = snprintf(word.text, sizeof(word.text), "%dd ", (int)(seconds / 86400));
    snprintf(word.text + len, sizeof(word.text) - (size_t)len, "%d:%02d:%02d",
             (int)(seconds / 3600 % 24), (int)(seconds / 60 % 60), (int)(seconds % 60));
    return word;
}

json_int_t th_json_integer(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);
    return json_is_real(value) ? (json_int_t)json_real_value(value) : json_integer_value(value);
}

double th_json_number(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

const char *th_json_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "-";
}

json_t *th_json_find_ssrc(const json_t *array, json_int_t ssrc)
{
    for (size_t i = 0; i < json_array_size(array); i++) {
        const json_t *value = json_object_get(json_array_get(array, i), "ssrc");
        /* A file may write a number as a string, also in hex. */
        const char *text = json_string_value(value);
        if (value && (text ? strtoll(text, NULL, 0) : json_integer_value(value)) == ssrc)
            return json_array_get(array, i);
    }
    return NULL;
}

static int compare_keys(const void *a, const void *b)
{
    return strverscmp(*(const char *const *)a, *(const char *const *)b);
}

const char **th_json_sorted_keys(json_t *object)
{
    const char **keys = th_allocate((json_object_size(object) + 1) * sizeof(*keys));
    size_t count = 0;
    for (void *at = json_object_iter(object); at; at = json_object_iter_next(object, at))
        keys[count++] = json_object_iter_key(at);
    qsort(keys, count, sizeof(*keys), compare_keys);
    keys[count] = NULL;
    return keys;
}

static void append(struct th_buffer *out, const char *text)
{
    th_buffer_append(out, text, strlen(text));
}

static void describe_scalar(struct th_buffer *out, const json_t *value)
{
    char number[32] = "-";
    if (json_is_integer(value))
        snprintf(number, sizeof(number), "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    else if (json_is_real(value))
        snprintf(number, sizeof(number), "%.6g", json_real_value(value));
    else if (json_is_boolean(value))
        snprintf(number, sizeof(number), "%s", json_is_true(value) ? "yes" : "no");
    append(out, json_is_string(value) ? json_string_value(value) : number);
}

/* NOLINTNEXTLINE(misc-no-recursion): jansson bounds the depth of what it parses. */
static void describe(struct th_buffer *out, json_t *value, bool nested)
{
    if (json_object_size(value) == 0 && json_array_size(value) == 0) {
        describe_scalar(out, value);
        return;
    }
    append(out, nested ? "(" : "");
    const char *separator = "";
    const char *key;
    json_t *member;
    json_object_foreach (value, key, member) {
        append(out, separator);
        append(out, key);
        append(out, "=");
        describe(out, member, true);
        separator = " ";
    }
    for (size_t i = 0; i < json_array_size(value); i++) {
        append(out, i > 0 ? ", " : "");
        describe(out, json_array_get(value, i), true);
    }
    append(out, nested ? ")" : "");
}

char *th_text_describe(json_t *value)
{
    struct th_buffer out = {0};
    describe(&out, value, false);
    return out.data;
}
