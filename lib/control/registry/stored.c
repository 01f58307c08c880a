#include "control/registry/stored.h"

#include <stdlib.h>

#define FIRST_SIZE 1024

/* A growing buffer for text with keys in it. Unlike realloc, growing wipes the old memory. */
struct secret_text {
    char *data;
    size_t len;
    size_t size;
};

static void wipe(char *data, size_t len)
{
    if (data)
        explicit_bzero(data, len);
    free(data);
}

static int add(const char *part, size_t len, void *context)
{
    struct secret_text *text = context;
    if (!text->data || text->len + len > text->size) {
        size_t size = 2 * (text->len + len) + FIRST_SIZE;
        char *data = malloc(size);
        if (!data)
            return -1;
        if (text->data)
            memcpy(data, text->data, text->len);
        wipe(text->data, text->len);
        text->data = data;
        text->size = size;
    }
    memcpy(text->data + text->len, part, len);
    text->len += len;
    return 0;
}

int th_stored_stage(struct th_state *state, struct th_entry *entry,
                    struct th_key_marks *const *marks, struct th_stored_head head, const char *room,
                    const char *peer, const json_t *json, struct th_error *error)
{
    struct secret_text text = {0};
    head.room_len = (uint8_t)strlen(room);
    head.peer_len = (uint8_t)strlen(peer);
    bool failed = add((const char *)&head, sizeof(head), &text) ||
                  add(room, head.room_len, &text) || add(peer, head.peer_len, &text) ||
                  (json && json_dump_callback(json, add, &text, JSON_COMPACT));
    int result = failed ? th_fail_no_memory(error)
                        : th_state_stage(state, entry, marks, text.data, text.len, error);
    wipe(text.data, text.len);
    return result;
}

static bool decode(struct th_stored *stored, const char *data, size_t len)
{
    const struct th_stored_head *head = &stored->head;
    if (len < sizeof(*head))
        return false;
    memcpy(&stored->head, data, sizeof(*head));
    size_t json_at = sizeof(*head) + head->room_len + head->peer_len;
    if (!head->room_len || head->room_len > TH_NAME_MAX || head->peer_len > TH_NAME_MAX ||
        json_at > len)
        return false;
    memcpy(stored->room, data + sizeof(*head), head->room_len);
    memcpy(stored->peer, data + sizeof(*head) + head->room_len, head->peer_len);
    if (json_at == len)
        return true;
    stored->json = json_loadb(data + json_at, len - json_at, 0, NULL);
    return stored->json;
}

int th_stored_read(const struct th_state *state, const struct th_entry *entry,
                   struct th_stored *stored, struct th_error *error)
{
    char *data;
    size_t len;
    *stored = (struct th_stored){0};
    int result = th_state_read(state, entry, &data, &len, error);
    if (result)
        return result;
    bool good = decode(stored, data, len);
    wipe(data, len);
    if (good)
        return 0;
    return th_fail(error, 503, "state_failed", "state_dir",
                   "holds an entry that this twinhopd cannot read; empty the directory and give "
                   "every peer new keys");
}

uint64_t th_json_digest(const struct th_state *state, const json_t *json)
{
    struct secret_text text = {0};
    int failed =
        json_dump_callback(json, add, &text, JSON_COMPACT | JSON_SORT_KEYS | JSON_ENCODE_ANY);
    uint64_t digest = failed ? 0 : th_state_digest(state, text.data, text.len);
    wipe(text.data, text.len);
    return digest;
}
