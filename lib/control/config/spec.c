/* A peer's spec in memory: one allocation that holds the struct and all its lists. */
#include "control/config/spec.h"

#include <stdlib.h>

uint32_t th_peer_spec_learned_count(const struct th_peer_spec *spec)
{
    uint32_t count = 0;
    while (count < spec->stream_count && spec->streams[spec->stream_count - 1 - count].learned)
        count++;
    return count;
}

static uint32_t stream_capacity(const struct th_peer_spec *spec)
{
    return spec->stream_count - th_peer_spec_learned_count(spec) + spec->learn_ssrcs;
}

static size_t packed_size(const struct th_peer_spec *draft)
{
    size_t size = sizeof(*draft) + draft->extension_count * sizeof(*draft->extensions) +
                  draft->subscription_count * sizeof(*draft->subscriptions) +
                  stream_capacity(draft) * sizeof(*draft->streams);
    for (uint32_t i = 0; i < draft->subscription_count; i++)
        size += draft->subscriptions[i].options ? sizeof(struct th_subscription_options) : 0;
    for (uint32_t i = 0; i < draft->extension_count; i++)
        size += strlen(draft->extensions[i].uri) + 1;
    return size;
}

static void *place(char **next, const void *data, size_t size)
{
    void *start = *next;
    if (size)
        *next = mempcpy(start, data, size);
    return start;
}

/* The parts go in order of falling alignment, so none needs padding. */
struct th_peer_spec *th_peer_spec_pack(const struct th_peer_spec *draft)
{
    struct th_peer_spec *spec = malloc(packed_size(draft));
    if (!spec)
        return NULL;
    char *next = mempcpy(spec, draft, sizeof(*draft));
    spec->extensions =
        place(&next, draft->extensions, draft->extension_count * sizeof(*draft->extensions));
    spec->subscriptions = place(&next, draft->subscriptions,
                                draft->subscription_count * sizeof(*draft->subscriptions));
    spec->streams = place(&next, draft->streams, draft->stream_count * sizeof(*draft->streams));
    next = (char *)(spec->streams + stream_capacity(draft));
    for (uint32_t i = 0; i < draft->subscription_count; i++) {
        const struct th_subscription_options *options = draft->subscriptions[i].options;
        if (options)
            spec->subscriptions[i].options = place(&next, options, sizeof(*options));
    }
    for (uint32_t i = 0; i < draft->extension_count; i++) {
        const char *uri = draft->extensions[i].uri;
        spec->extensions[i].uri = place(&next, uri, strlen(uri) + 1);
    }
    return spec;
}

static int compare_subscriptions(const void *a, const void *b)
{
    uint32_t x = ((const struct th_subscription_spec *)a)->ssrc;
    uint32_t y = ((const struct th_subscription_spec *)b)->ssrc;
    return (x > y) - (x < y);
}

void th_peer_spec_sort_subscriptions(struct th_peer_spec *draft)
{
    qsort(draft->subscriptions, draft->subscription_count, sizeof(*draft->subscriptions),
          compare_subscriptions);
}

const struct th_subscription_spec *th_peer_spec_subscription(const struct th_peer_spec *spec,
                                                             uint32_t ssrc)
{
    if (!spec || !spec->subscription_count)
        return NULL;
    return bsearch(&(struct th_subscription_spec){.ssrc = ssrc}, spec->subscriptions,
                   spec->subscription_count, sizeof(*spec->subscriptions), compare_subscriptions);
}

const struct th_stream_spec *th_peer_spec_merged_group(const struct th_peer_spec *spec,
                                                       uint32_t ssrc)
{
    for (uint32_t i = 0; spec && i < spec->stream_count; i++)
        if (spec->streams[i].simulcast.mergeable && spec->streams[i].simulcast.merged_ssrc == ssrc)
            return &spec->streams[i];
    return NULL;
}

static bool names_ssrc(const struct th_peer_spec *spec, uint32_t ssrc)
{
    for (const struct th_stream_spec *s = spec->streams; s < spec->streams + spec->stream_count;
         s++)
        if (s->ssrc == ssrc || (s->rtx.present && s->rtx.ssrc == ssrc) ||
            (s->fec.present && s->fec.ssrc == ssrc) ||
            (s->simulcast.mergeable && s->simulcast.merged_ssrc == ssrc))
            return true;
    const struct th_subscription_spec *found = th_peer_spec_subscription(spec, ssrc);
    return found && !found->excluded;
}

bool th_peer_spec_learn(struct th_peer_spec *spec, uint32_t ssrc)
{
    if (th_peer_spec_learned_count(spec) == spec->learn_ssrcs || names_ssrc(spec, ssrc))
        return false;
    spec->streams[spec->stream_count++] =
        (struct th_stream_spec){.ssrc = ssrc, .feedback = spec->feedback, .learned = true};
    return true;
}

void th_peer_spec_free(struct th_peer_spec *spec)
{
    if (!spec)
        return;
    explicit_bzero(spec, sizeof(*spec));
    free(spec);
}
