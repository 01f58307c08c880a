#include "control/registry/json_text.h"

#include <stdlib.h>
#include <string.h>

/* Most peers fit, and malloc serves this size from its per-thread cache. */
#define FIRST_SIZE 512
/* A peer has fewer keys than this. */
#define MEMBERS_MAX 32

struct member {
    const char *key;
    json_t *value;
};

void th_secret_text_wipe(struct th_secret_text *text)
{
    if (text->data)
        explicit_bzero(text->data, text->len);
    free(text->data);
}

void th_secret_text_add(struct th_secret_text *text, const char *part, size_t len)
{
    if (!text->data || text->len + len > text->size) {
        size_t size = 2 * (text->len + len) + FIRST_SIZE;
        char *data = malloc(size);
        if (!data) {
            text->failed = true;
            return;
        }
        if (text->data)
            memcpy(data, text->data, text->len);
        th_secret_text_wipe(text);
        text->data = data;
        text->size = size;
    }
    memcpy(text->data + text->len, part, len);
    text->len += len;
}

static int add_part(const char *part, size_t len, void *text)
{
    th_secret_text_add(text, part, len);
    return 0;
}

static void add_char(struct th_secret_text *text, char c)
{
    th_secret_text_add(text, &c, 1);
}

/* Whether the string is ASCII that needs no escape (RFC 8259 7). */
static bool is_plain(const char *string, size_t len)
{
    bool plain = true;
    for (size_t i = 0; i < len; i++)
        plain &= (signed char)string[i] >= ' ' && string[i] != '"' && string[i] != '\\';
    return plain;
}

static void add_plain(struct th_secret_text *text, const char *string, size_t len)
{
    add_char(text, '"');
    th_secret_text_add(text, string, len);
    add_char(text, '"');
}

/* Lists an object's members and returns their number, or 0 unless they are few with plain keys. */
static size_t list_members(struct member members[MEMBERS_MAX], const json_t *object, bool sorted)
{
    size_t count = 0;
    struct member member;
    json_object_foreach ((json_t *)object, member.key, member.value) {
        if (count == MEMBERS_MAX || !is_plain(member.key, strlen(member.key)))
            return 0;
        size_t at = count++;
        for (; sorted && at > 0 && strcmp(members[at - 1].key, member.key) > 0; at--)
            members[at] = members[at - 1];
        members[at] = member;
    }
    return count;
}

/* The reader of YAML limits how deep this recurses. */
void th_secret_text_add_json(struct th_secret_text *text, const json_t *json, size_t flags)
{
    struct member members[MEMBERS_MAX];
    size_t count = list_members(members, json, flags & JSON_SORT_KEYS);
    if (json_is_string(json) && is_plain(json_string_value(json), json_string_length(json))) {
        add_plain(text, json_string_value(json), json_string_length(json));
    } else if (json_is_array(json)) {
        add_char(text, '[');
        for (size_t i = 0; i < json_array_size(json); i++) {
            if (i)
                add_char(text, ',');
            th_secret_text_add_json(text, json_array_get(json, i), flags);
        }
        add_char(text, ']');
    } else if (count) {
        add_char(text, '{');
        for (size_t i = 0; i < count; i++) {
            if (i)
                add_char(text, ',');
            add_plain(text, members[i].key, strlen(members[i].key));
            add_char(text, ':');
            th_secret_text_add_json(text, members[i].value, flags);
        }
        add_char(text, '}');
    } else if (json_dump_callback(json, add_part, text, flags | JSON_COMPACT | JSON_ENCODE_ANY)) {
        text->failed = true;
    }
}
