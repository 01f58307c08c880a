#include "control/registry/stored.h"

int th_stored_stage(struct th_state *state, struct th_entry *entry,
                    struct th_key_marks *const *marks, struct th_stored_head head, const char *room,
                    const char *peer, const json_t *json, struct th_error *error)
{
    struct th_secret_text text = {0};
    head.room_len = (uint8_t)strlen(room);
    head.peer_len = (uint8_t)strlen(peer);
    th_secret_text_add(&text, (const char *)&head, sizeof(head));
    th_secret_text_add(&text, room, head.room_len);
    th_secret_text_add(&text, peer, head.peer_len);
    if (json)
        th_secret_text_add_json(&text, json, 0);
    int result = text.failed ? th_fail_no_memory(error)
                             : th_state_stage(state, entry, marks, text.data, text.len, error);
    th_secret_text_wipe(&text);
    return result;
}

static bool parse_spec(struct th_stored *stored, const json_t *json)
{
    if (!stored->head.peer_len)
        return th_room_spec_parse(&stored->room_spec, json, &stored->error) == 0;
    if (!json || th_peer_spec_parse(&stored->peer_spec, json, &stored->error))
        return false;
    const json_t *learned = json_object_get(json_object_get(json, "state"), "learned_ssrcs");
    for (size_t i = 0; i < json_array_size(learned); i++)
        th_peer_spec_learn(stored->peer_spec,
                           (uint32_t)json_integer_value(json_array_get(learned, i)));
    return true;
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
    stored->has_spec = json_at < len;
    json_t *json = stored->has_spec ? json_loadb(data + json_at, len - json_at, 0, NULL) : NULL;
    if (stored->has_spec && !json)
        return false;
    stored->valid = parse_spec(stored, json);
    json_decref(json);
    return true;
}

int th_stored_read(const struct th_state *state, const struct th_entry *entry,
                   struct th_stored *stored, struct th_error *error)
{
    *stored = (struct th_stored){0};
    return th_state_read(state, entry, &stored->text.data, &stored->text.len, error);
}

void th_stored_decode(struct th_stored *stored)
{
    stored->readable = decode(stored, stored->text.data, stored->text.len);
}

void th_stored_free(struct th_stored *stored)
{
    th_secret_text_wipe(&stored->text);
    th_peer_spec_free(stored->peer_spec);
}

uint64_t th_json_digest(const struct th_state *state, const json_t *json)
{
    struct th_secret_text text = {0};
    th_secret_text_add_json(&text, json, JSON_SORT_KEYS);
    uint64_t digest = text.failed ? 0 : th_state_digest(state, text.data, text.len);
    th_secret_text_wipe(&text);
    return digest;
}
