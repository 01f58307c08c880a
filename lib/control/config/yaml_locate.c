/* Finds a field's line by reading the text again, so that a good file pays nothing for it. */
#include "control/config/yaml_reader.h"

#include <stdio.h>
#include <string.h>

#include "control/config/text.h"
#include "control/config/yaml_events.h"

#define FIELD_MAX (sizeof(((struct th_error *)NULL)->field) - 1)

struct path_level {
    const char *rest;   /* what the path to here leaves of the field; NULL if it leads elsewhere */
    const char *member; /* the same, after the current key */
    size_t children;
    bool mapping;
};

struct field_search {
    const char *field;
    const char *best; /* the shortest rest so far */
    size_t line;
};

/* Names may hold dots, so the field is never split: each key is tried as a prefix. */
static const char *after(const struct field_search *search, const char *rest, const char *step)
{
    if (!rest)
        return NULL;
    size_t len = strlen(step);
    if (strncmp(rest, step, len) == 0 && (!rest[len] || rest[len] == '.' || rest[len] == '['))
        return rest + len + (rest[len] == '.');

    size_t rest_len = strlen(rest);
    size_t dots = strlen(TH_ELLIPSIS);
    bool shortened = len > TH_KEY_SHOWN_MAX && rest_len >= dots &&
                     strcmp(rest + rest_len - dots, TH_ELLIPSIS) == 0;
    if (!shortened && strlen(search->field) < FIELD_MAX)
        return NULL;
    return strncmp(step, rest, rest_len - (shortened ? dots : 0)) == 0 ? rest + rest_len : NULL;
}

/* Returns what is left of the field at the node that the current event starts. */
static const char *enter(struct field_search *search, struct path_level *level,
                         const struct th_yaml_events *events)
{
    size_t index = level->children++;
    if (level->mapping && index % 2)
        return level->member;
    char item[24];
    const char *step = item;
    if (level->mapping && events->event.type == YAML_SCALAR_EVENT)
        step = (const char *)events->event.data.scalar.value;
    else
        snprintf(item, sizeof(item), "[%zu]", index);
    level->member = after(search, level->rest, step);
    if (level->member && level->member > search->best) {
        search->best = level->member;
        search->line = th_yaml_line(events);
    }
    return level->member;
}

size_t th_yaml_locate(const char *text, size_t len, const char *field)
{
    struct field_search search = {.field = field, .best = field, .line = 1};
    struct th_yaml_events events;
    if (!th_yaml_open(&events, text, len))
        return search.line;
    struct path_level levels[TH_YAML_DEPTH_MAX];
    size_t depth = 0;
    while (*search.best && th_yaml_next(&events)) {
        yaml_event_type_t type = events.event.type;
        if (depth && (type == YAML_MAPPING_END_EVENT || type == YAML_SEQUENCE_END_EVENT)) {
            depth--;
            continue;
        }
        const char *rest = depth ? enter(&search, &levels[depth - 1], &events) : field;
        bool mapping = type == YAML_MAPPING_START_EVENT;
        if ((mapping || type == YAML_SEQUENCE_START_EVENT) && depth < TH_YAML_DEPTH_MAX)
            levels[depth++] = (struct path_level){.rest = rest, .mapping = mapping};
    }
    th_yaml_close(&events);
    return search.line;
}
