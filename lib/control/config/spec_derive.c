/* Derives a new spec from an old one, with one subscription or one learned stream changed. */
#include <stdlib.h>

#include "control/config/spec.h"
#include "control/config/stream_spec.h"

/* Packs `old` with the subscription to `ssrc` replaced by `entry`, or by nothing. */
static void replace_subscription(struct th_peer_spec **spec, const struct th_peer_spec *old,
                                 uint32_t ssrc, const struct th_subscription_spec *entry,
                                 struct th_value value)
{
    struct th_subscription_spec *entries =
        calloc((size_t)old->subscription_count + 1, sizeof(*entries));
    if (!entries) {
        th_value_no_memory(value);
        return;
    }
    uint32_t count = 0;
    uint32_t i = 0;
    for (; i < old->subscription_count && old->subscriptions[i].ssrc < ssrc; i++)
        entries[count++] = old->subscriptions[i];
    if (entry)
        entries[count++] = *entry;
    for (; i < old->subscription_count; i++)
        if (old->subscriptions[i].ssrc != ssrc)
            entries[count++] = old->subscriptions[i];

    struct th_peer_spec draft = *old;
    draft.subscriptions = entries;
    draft.subscription_count = count;
    if (count > TH_SUBSCRIBE_MAX)
        th_value_fail(value, "the peer has reached the limit of %d subscriptions",
                      TH_SUBSCRIBE_MAX);
    th_subscriptions_check(&draft, value);
    th_value_pack_spec(value, spec, &draft);
    free(entries);
    explicit_bzero(&draft, sizeof(draft));
}

int th_peer_spec_with_subscription(struct th_peer_spec **spec, const struct th_peer_spec *old,
                                   uint32_t ssrc, const json_t *json, struct th_error *error)
{
    struct th_check check = {.error = error};
    struct th_value value = th_value_root(&check, json);
    struct th_subscription_spec entry = {.ssrc = ssrc, .excluded = !json};
    const struct th_subscription_spec *found = th_peer_spec_subscription(old, ssrc);
    if (!json && (found ? found->excluded : !old->subscribe_all))
        return th_fail(error, 404, "not_found", NULL, "the peer has no subscription to SSRC %u",
                       ssrc);
    th_subscription_spec_read(&entry, value, &ssrc);
    replace_subscription(spec, old, ssrc, json || old->subscribe_all ? &entry : NULL, value);
    free(entry.options);
    return check.result;
}

int th_peer_spec_with_learned(struct th_peer_spec **spec, const struct th_peer_spec *old,
                              uint32_t ssrc, const uint32_t *replaced, struct th_error *error)
{
    struct th_peer_spec *made = th_peer_spec_pack(old);
    if (!made)
        return th_fail_no_memory(error);
    made->stream_count -= th_peer_spec_learned_count(old);
    for (uint32_t i = made->stream_count; i < old->stream_count; i++)
        if (!replaced || old->streams[i].ssrc != *replaced)
            th_peer_spec_learn(made, old->streams[i].ssrc);
    if (!th_peer_spec_learn(made, ssrc)) {
        th_peer_spec_free(made);
        return th_fail(error, 409, "ssrc_in_use", "learn_ssrcs",
                       "has no place left, or the peer subscribes to this SSRC");
    }
    *spec = made;
    return 0;
}
