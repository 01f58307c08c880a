#include "control/tables/subscribed.h"

#include "control/tables/context.h"

/* A visit to the streams that two specs list, in which each stream comes once. */
struct listed_visit {
    const struct th_tables *tables;
    const struct th_peer *peer;
    const struct th_peer_spec *one;
    const struct th_peer_spec *other;
    void (*visit)(void *, struct th_stream *);
    void *context;
};

static bool lists_merged(const struct listed_visit *visit, const struct th_stream *stream)
{
    const struct th_stream_spec *spec = stream->setup.spec;
    return spec->simulcast.mergeable &&
           (th_peer_spec_subscription(visit->one, spec->simulcast.merged_ssrc) ||
            th_peer_spec_subscription(visit->other, spec->simulcast.merged_ssrc));
}

static void visit_listed(const struct listed_visit *visit, const struct th_peer_spec *spec,
                         const struct th_peer_spec *except)
{
    for (uint32_t i = 0; spec && i < spec->subscription_count; i++) {
        uint32_t ssrc = spec->subscriptions[i].ssrc;
        struct th_stream *stream =
            th_room_stream(visit->tables->datapath->routes, visit->peer->room, ssrc);
        if (!stream || stream->peer == visit->peer || stream->role != TH_ROLE_MEDIA ||
            th_peer_spec_subscription(except, ssrc))
            continue;
        if (stream->ssrc != ssrc) {
            TH_EACH_LAYER (layer, stream)
                visit->visit(visit->context, layer);
        } else if (!lists_merged(visit, stream)) {
            visit->visit(visit->context, stream);
        }
    }
}

void th_each_subscribed(const struct th_tables *tables, struct th_peer *peer,
                        const struct th_peer_spec *one, const struct th_peer_spec *other,
                        void (*visit)(void *context, struct th_stream *stream), void *context)
{
    if (!(one && one->subscribe_all) && !(other && other->subscribe_all)) {
        struct listed_visit listed = {tables, peer, one, other, visit, context};
        visit_listed(&listed, one, NULL);
        visit_listed(&listed, other, one);
        return;
    }
    const struct th_control_peer *control_peer;
    TAILQ_FOREACH (control_peer, &th_control_room_of(peer->room)->publishers, publishing) {
        for (uint32_t i = 0; &control_peer->peer != peer && i < control_peer->spec->stream_count;
             i++)
            visit(context, control_peer->peer.streams[i]);
    }
}
