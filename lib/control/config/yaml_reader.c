#include "control/config/yaml_reader.h"

#include <errno.h>
#include <strings.h>
#include <sys/param.h>

#include "control/config/text.h"
#include "control/config/value.h"
#include "control/config/yaml_events.h"

#define MERGE_KEY "<<"
#define CORE_TAGS "tag:yaml.org,2002:"
#define NO_BREAK_SPACE "\xc2\xa0"
#define INTEGER_DIGITS_MAX 18

/* A list or a mapping that is still being read. */
struct level {
    json_t *json;
    json_t *anchor; /* its name, or NULL */
    json_t *key;    /* the key that waits for its value, or NULL */
    size_t values_before;
    size_t height;
};

struct yaml_reader {
    struct th_yaml_events events;
    struct th_error *error;
    json_t *root;
    json_t *anchors; /* name: [value, how many values it holds, how deep it nests] */
    size_t values;
    size_t depth;
    struct level levels[TH_YAML_DEPTH_MAX];
};

#define refuse(reader, ...) th_fail((reader)->error, 400, "invalid", NULL, __VA_ARGS__)

static int no_memory(struct yaml_reader *reader)
{
    refuse(reader, "out of memory");
    return -ENOMEM;
}

static int count(struct yaml_reader *reader, size_t values, size_t height)
{
    if (reader->depth + height > TH_YAML_DEPTH_MAX)
        return refuse(reader, "nesting passes the limit of %d levels", TH_YAML_DEPTH_MAX);
    reader->values += values;
    if (reader->values > TH_YAML_VALUES_MAX)
        return refuse(reader,
                      "with its aliases written out, the file passes the limit of %d values",
                      TH_YAML_VALUES_MAX);
    return 0;
}

static bool expects_key(const struct yaml_reader *reader)
{
    if (reader->depth == 0)
        return false;
    const struct level *level = &reader->levels[reader->depth - 1];
    return json_is_object(level->json) && !level->key;
}

static int remember(struct yaml_reader *reader, const char *anchor, json_t *json, size_t values,
                    size_t height)
{
    if (anchor &&
        json_object_set_new(reader->anchors, anchor,
                            json_pack("[OII]", json, (json_int_t)values, (json_int_t)height)))
        return no_memory(reader);
    return 0;
}

/* Gives a finished value to the level above. The caller keeps its own reference. */
static int attach(struct yaml_reader *reader, json_t *json, size_t height)
{
    if (reader->depth == 0) {
        if (json_is_null(json))
            return 0;
        if (reader->root)
            return refuse(reader, "a second YAML document ends here; the file must hold one");
        reader->root = json_incref(json);
        return 0;
    }
    struct level *level = &reader->levels[reader->depth - 1];
    level->height = MAX(level->height, height + 1);
    int failed = level->key ? json_object_set(level->json, json_string_value(level->key), json)
                            : json_array_append(level->json, json);
    json_decref(level->key);
    level->key = NULL;
    return failed ? no_memory(reader) : 0;
}

static bool is_one_of(const char *text, const char *const *words)
{
    for (; *words; words++)
        if (strcasecmp(text, *words) == 0)
            return true;
    return false;
}

/* Hex stays text: the validator reads it, as it does a number in quotes. */
static json_t *plain_scalar(const char *text, size_t len)
{
    if (is_one_of(text, TH_NAMES("", "~", "null")))
        return json_null();
    if (is_one_of(text, TH_NAMES("true", "yes", "on")))
        return json_true();
    if (is_one_of(text, TH_NAMES("false", "no", "off")))
        return json_false();
    if (strspn(text, "0123456789") == len && len <= INTEGER_DIGITS_MAX &&
        (text[0] != '0' || len == 1))
        return json_integer(strtoll(text, NULL, 10));
    return json_string(text);
}

static int take_key(struct yaml_reader *reader, const char *key)
{
    struct level *level = &reader->levels[reader->depth - 1];
    if (json_object_get(level->json, key)) {
        char shown[TH_KEY_SHOWN_MAX + sizeof(TH_ELLIPSIS)];
        th_text_shorten_key(shown, key);
        return refuse(reader, "duplicate key \"%s\"", shown);
    }
    level->key = json_string(key);
    return level->key ? 0 : no_memory(reader);
}

static int read_scalar(struct yaml_reader *reader, const yaml_event_t *event)
{
    const char *text = (const char *)event->data.scalar.value;
    const char *tag = (const char *)event->data.scalar.tag;
    size_t len = event->data.scalar.length;
    if (len > TH_YAML_SCALAR_MAX)
        return refuse(reader, "a value passes the limit of %d bytes", TH_YAML_SCALAR_MAX);
    if (strlen(text) != len)
        return refuse(reader, "a value holds a NUL character");
    if (tag && strncmp(tag, CORE_TAGS, strlen(CORE_TAGS)) != 0)
        return refuse(reader, "YAML tags are not supported; quote a value that starts with \"!\"");
    if (expects_key(reader))
        return take_key(reader, text);

    bool plain = event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE &&
                 !(tag && strcmp(tag, YAML_STR_TAG) == 0);
    json_t *json = plain ? plain_scalar(text, len) : json_string(text);
    int result = json ? count(reader, 1, 0) : no_memory(reader);
    result = result ?: remember(reader, (const char *)event->data.scalar.anchor, json, 1, 0);
    result = result ?: attach(reader, json, 0);
    json_decref(json);
    return result;
}

static int read_alias(struct yaml_reader *reader, const char *anchor)
{
    const json_t *entry = json_object_get(reader->anchors, anchor);
    if (!entry)
        return refuse(reader, "this alias (*) names no anchor (&) that is complete before it");
    size_t height = (size_t)json_integer_value(json_array_get(entry, 2));
    return count(reader, (size_t)json_integer_value(json_array_get(entry, 1)), height)
               ?: attach(reader, json_array_get(entry, 0), height);
}

static int open_level(struct yaml_reader *reader, json_t *json, const yaml_char_t *anchor)
{
    int result = json ? count(reader, 1, 1) : no_memory(reader);
    if (result) {
        json_decref(json);
        return result;
    }
    reader->levels[reader->depth++] = (struct level){
        .json = json,
        .anchor = anchor ? json_string((const char *)anchor) : NULL,
        .values_before = reader->values - 1,
        .height = 1,
    };
    return 0;
}

static void free_level(struct level *level)
{
    json_decref(level->json);
    json_decref(level->anchor);
    json_decref(level->key);
}

/* "<<: *a" or "<<: [*a, *b]". The mapping's own keys win, then the earlier source. */
static int merge(struct yaml_reader *reader, json_t *object)
{
    json_t *sources = json_incref(json_object_get(object, MERGE_KEY));
    if (!sources)
        return 0;
    json_object_del(object, MERGE_KEY);
    int result = 0;
    bool list = json_is_array(sources);
    for (size_t i = 0; result == 0 && i < (list ? json_array_size(sources) : 1); i++) {
        json_t *source = list ? json_array_get(sources, i) : sources;
        if (!json_is_object(source))
            result = refuse(reader, "\"<<\" in the object that ends here can merge only objects");
        else if (json_object_update_missing(object, source))
            result = no_memory(reader);
    }
    json_decref(sources);
    return result;
}

static int close_level(struct yaml_reader *reader)
{
    struct level *level = &reader->levels[--reader->depth];
    int result = merge(reader, level->json);
    result = result
                 ?: remember(reader, json_string_value(level->anchor), level->json,
                             reader->values - level->values_before, level->height);
    result = result ?: attach(reader, level->json, level->height);
    free_level(level);
    return result;
}

static int read_event(struct yaml_reader *reader, const yaml_event_t *event)
{
    if (event->type == YAML_SCALAR_EVENT)
        return read_scalar(reader, event);
    if (event->type == YAML_MAPPING_END_EVENT || event->type == YAML_SEQUENCE_END_EVENT)
        return close_level(reader);
    if (expects_key(reader))
        return refuse(reader, "a key must be plain text, not a list, an object or an alias");
    if (event->type == YAML_ALIAS_EVENT)
        return read_alias(reader, (const char *)event->data.alias.anchor);
    if (event->type == YAML_MAPPING_START_EVENT)
        return open_level(reader, json_object(), event->data.mapping_start.anchor);
    if (event->type == YAML_SEQUENCE_START_EVENT)
        return open_level(reader, json_array(), event->data.sequence_start.anchor);
    return 0;
}

static size_t line_at(const char *text, size_t offset)
{
    size_t line = 1;
    for (size_t i = 0; i < offset; i++)
        line += text[i] == '\n';
    return line;
}

/* Adds the likely cause, where libyaml's message does not name it. */
static void add_hint(struct th_error *error, const yaml_parser_t *parser, const char *text,
                     size_t len)
{
    size_t size = sizeof(error->message);
    int stopped_at = parser->error == YAML_SCANNER_ERROR ? *parser->buffer.pointer : 0;
    const char *hard_space = memmem(text, len, NO_BREAK_SPACE, strlen(NO_BREAK_SPACE));
    if (stopped_at == '\t')
        th_text_append(error->message, size, "; use spaces, not tabs");
    else if (stopped_at == '`')
        th_text_append(error->message, size, "; remove the backquotes");
    else if (hard_space)
        th_text_append(error->message, size, "; line %zu has a no-break space (U+00A0)",
                       line_at(text, (size_t)(hard_space - text)));
}

/* libyaml's own sentences are fixed text, so they cannot repeat a key. */
static int refuse_syntax(struct yaml_reader *reader, const char *text, size_t len, size_t *line)
{
    const yaml_parser_t *parser = &reader->events.parser;
    if (!parser->problem)
        return no_memory(reader);
    if (parser->error == YAML_READER_ERROR) {
        *line = line_at(text, MIN(len, parser->problem_offset));
        return refuse(reader, "not text in UTF-8 or UTF-16 (%s); save the file as UTF-8",
                      parser->problem);
    }
    *line = parser->problem_mark.line + 1;
    int result = refuse(reader, "invalid YAML at column %zu: %s", parser->problem_mark.column + 1,
                        parser->problem);
    char *message = reader->error->message;
    if (parser->context && parser->context_mark.line != parser->problem_mark.line)
        th_text_append(message, sizeof(reader->error->message), ", %s from line %zu",
                       parser->context, parser->context_mark.line + 1);
    add_hint(reader->error, parser, text, len);
    return result;
}

int th_yaml_parse(json_t **json, const char *text, size_t len, size_t *line, struct th_error *error)
{
    struct yaml_reader reader = {.error = error};
    *line = 1;
    if (!th_yaml_open(&reader.events, text, len))
        return no_memory(&reader);
    reader.anchors = json_object();
    int result = 0;
    while (result == 0 && reader.events.event.type != YAML_STREAM_END_EVENT) {
        if (th_yaml_next(&reader.events)) {
            *line = th_yaml_line(&reader.events);
            result = read_event(&reader, &reader.events.event);
        } else {
            result = refuse_syntax(&reader, text, len, line);
        }
    }
    while (reader.depth)
        free_level(&reader.levels[--reader.depth]);
    json_decref(reader.anchors);
    th_yaml_close(&reader.events);
    if (result)
        json_decref(reader.root);
    else
        *json = reader.root ? reader.root : json_null();
    return result;
}
