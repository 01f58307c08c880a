#include "control/registry/stored.h"

#include "control/registry/json_text.h"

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
    struct th_secret_text text = {0};
    *stored = (struct th_stored){0};
    int result = th_state_read(state, entry, &text.data, &text.len, error);
    if (result)
        return result;
    bool good = decode(stored, text.data, text.len);
    th_secret_text_wipe(&text);
    if (good)
        return 0;
    return th_fail(error, 503, "state_failed", "state_dir",
                   "holds an entry that this twinhopd cannot read; empty the directory and give "
                   "every peer new keys");
}

uint64_t th_json_digest(const struct th_state *state, const json_t *json)
{
    struct th_secret_text text = {0};
    th_secret_text_add_json(&text, json, JSON_SORT_KEYS);
    uint64_t digest = text.failed ? 0 : th_state_digest(state, text.data, text.len);
    th_secret_text_wipe(&text);
    return digest;
}
