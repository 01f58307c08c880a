#include "control/config/value.h"

#include <ctype.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "control/config/text.h"

#define PATH_DEPTH_MAX 16

static struct th_value child(const struct th_value *parent, const json_t *json, const char *key,
                             size_t index)
{
    return (struct th_value){json_is_null(json) ? NULL : json, parent->check, parent, key, index};
}

struct th_value th_value_root(struct th_check *check, const json_t *json)
{
    return (struct th_value){.json = json_is_null(json) ? NULL : json, .check = check};
}

struct th_value th_value_member(const struct th_value *object, const char *key)
{
    return child(object, json_object_get(object->json, key), key, 0);
}

struct th_value th_value_required(const struct th_value *object, const char *key)
{
    struct th_value member = th_value_member(object, key);
    if (!member.json)
        th_value_fail(member, "is required");
    return member;
}

struct th_value th_value_item(const struct th_value *list, size_t index)
{
    struct th_value item = child(list, json_array_get(list->json, index), NULL, index);
    if (!item.json)
        th_value_fail(item, "is empty");
    return item;
}

static void format_path(char *path, size_t size, const struct th_value *value)
{
    const struct th_value *steps[PATH_DEPTH_MAX];
    size_t count = 0;
    for (; value->parent && count < PATH_DEPTH_MAX; value = value->parent)
        steps[count++] = value;
    path[0] = 0;
    while (count--) {
        if (steps[count]->key)
            th_text_append(path, size, "%s%s", path[0] ? "." : "", steps[count]->key);
        else
            th_text_append(path, size, "[%zu]", steps[count]->index);
    }
}

void th_value_fail(struct th_value value, const char *format, ...)
{
    if (value.check->result)
        return;
    struct th_error *error = value.check->error;
    char path[sizeof(error->field)];
    char message[sizeof(error->message)];
    format_path(path, sizeof(path), &value);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    value.check->result = th_fail(error, 400, "invalid", path, "%s", message);
}

void th_value_over_limit(struct th_value value, size_t limit)
{
    th_value_fail(value, "has more entries than the limit of %zu", limit);
}

void th_value_no_memory(struct th_value value)
{
    value.check->result = th_fail_no_memory(value.check->error);
}

static void join(char *text, size_t size, const char *const *names)
{
    text[0] = 0;
    for (size_t i = 0; names[i]; i++)
        th_text_append(text, size, "%s%s", i ? ", " : "", names[i]);
}

static void refuse_key(const struct th_value *object, const char *key, const char *const *keys)
{
    char shown[TH_KEY_SHOWN_MAX + sizeof(TH_ELLIPSIS)];
    th_text_shorten_key(shown, key);
    struct th_value member = child(object, NULL, shown, 0);
    const char *nearest = keys ? th_text_nearest(shown, keys) : NULL;
    char known[320];
    if (!keys) {
        th_value_fail(member, "this key must be a number");
    } else if (nearest) {
        th_value_fail(member, "unknown key; did you mean \"%s\"?", nearest);
    } else {
        join(known, sizeof(known), keys);
        th_value_fail(member, "unknown key; the keys here are %s", known);
    }
}

static bool is_listed(const char *key, const char *const *keys)
{
    for (; *keys; keys++)
        if (strcmp(key, *keys) == 0)
            return true;
    return false;
}

bool th_value_object(struct th_value value, const char *const *keys)
{
    if (!th_value_present(value))
        return false;
    if (!json_is_object(value.json)) {
        th_value_fail(value, "must be an object of \"key: value\" pairs");
        return false;
    }
    const char *key;
    json_t *member;
    json_object_foreach ((json_t *)value.json, key, member) {
        if (keys && !is_listed(key, keys)) {
            refuse_key(&value, key, keys);
            return false;
        }
    }
    return true;
}

size_t th_value_list(struct th_value value, size_t limit)
{
    if (!th_value_present(value))
        return 0;
    if (!json_is_array(value.json))
        th_value_fail(value, "must be a list");
    else if (json_array_size(value.json) > limit)
        th_value_over_limit(value, limit);
    return th_value_present(value) ? json_array_size(value.json) : 0;
}

static bool has_leading_zero(const char *text)
{
    return text && text[0] == '0' && isdigit((unsigned char)text[1]);
}

int th_number_parse(uint32_t *number, const char *text)
{
    bool hex = strncasecmp(text, "0x", 2) == 0;
    const char *digits = hex ? text + 2 : text;
    size_t len = strspn(digits, hex ? "0123456789abcdefABCDEF" : "0123456789");
    if (len == 0 || digits[len] || has_leading_zero(text))
        return -EINVAL;
    unsigned long long wide = strtoull(digits, NULL, hex ? 16 : 10);
    if (wide > UINT32_MAX)
        return -EINVAL;
    *number = (uint32_t)wide;
    return 0;
}

static bool read_number(const json_t *json, uint32_t *number)
{
    if (json_is_string(json))
        return th_number_parse(number, json_string_value(json)) == 0;
    double real = json_number_value(json);
    if (!json_is_number(json) || real < 0 || real > UINT32_MAX)
        return false;
    *number = (uint32_t)real;
    return *number == real;
}

uint32_t th_value_number(struct th_value value, uint32_t min, uint32_t max, uint32_t fallback)
{
    if (!th_value_present(value))
        return fallback;
    uint32_t number;
    if (read_number(value.json, &number) && number >= min && number <= max)
        return number;
    if (has_leading_zero(json_string_value(value.json)))
        th_value_fail(value, "has a leading zero, which may mean octal; remove it, or write 0x...");
    else
        th_value_fail(value, "must be a whole number from %u to %u, in decimal or as 0x...", min,
                      max);
    return fallback;
}

uint32_t th_value_key_number(struct th_value member, uint32_t min, uint32_t max)
{
    uint32_t number = min;
    if (strlen(member.key) > TH_KEY_SHOWN_MAX)
        refuse_key(member.parent, member.key, NULL);
    else if (th_number_parse(&number, member.key) || number < min || number > max)
        th_value_fail(member, "this key must be a number from %u to %u", min, max);
    return member.check->result ? min : number;
}

bool th_value_bool(struct th_value value, bool fallback)
{
    if (th_value_present(value) && json_is_boolean(value.json))
        return json_is_true(value.json);
    return !th_value_choice(value, TH_NAMES("true", "false"), !fallback);
}

const char *th_value_text(struct th_value value, size_t max_len)
{
    if (!th_value_present(value))
        return NULL;
    if (!json_is_string(value.json))
        th_value_fail(value, "must be text");
    else if (json_string_length(value.json) == 0 || json_string_length(value.json) > max_len)
        th_value_fail(value, "must be 1 to %zu bytes long", max_len);
    else if (!th_text_is_printable(json_string_value(value.json)))
        th_value_fail(value, "must hold no control character");
    return th_value_present(value) ? json_string_value(value.json) : NULL;
}

int th_value_choice(struct th_value value, const char *const *choices, int fallback)
{
    if (!th_value_present(value))
        return fallback;
    const char *text = json_string_value(value.json);
    for (int i = 0; text && choices[i]; i++)
        if (strcasecmp(text, choices[i]) == 0)
            return i;
    char known[320];
    join(known, sizeof(known), choices);
    th_value_fail(value, "must be one of %s", known);
    return fallback;
}

bool th_value_address(struct th_value value, struct th_address *address)
{
    if (!th_value_present(value))
        return false;
    const char *text = json_string_value(value.json);
    if (!text || th_address_parse(address, text) || address->port == 0)
        th_value_fail(value, "must be an IP address and a port from 1 to 65535, such as "
                             "10.0.0.1:5004 or, in quotes, \"[2001:db8::1]:5004\"");
    return th_value_present(value);
}
