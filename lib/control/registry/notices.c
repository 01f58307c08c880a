#include "control/registry/notices.h"

#include <errno.h>
#include <event2/event.h>

#include "control/registry/capture.h"
#include "control/registry/change.h"
#include "control/registry/events.h"
#include "control/registry/keys.h"
#include "control/tables/rules.h"
#include "log/log.h"

static const enum th_notice_kind kinds[] = {TH_NOTICE_CAPTURE,   TH_NOTICE_MOVED, TH_NOTICE_SPEAKER,
                                            TH_NOTICE_KEY_LIMIT, TH_NOTICE_BYE,   TH_NOTICE_PAUSE,
                                            TH_NOTICE_UNDECLARED};

static void move(struct th_named_peer *peer, const struct th_address *address)
{
    const struct th_address *now = th_address_in_use(peer->spec, &peer->learned);
    /* A notice may be a repeat, or older than a PUT that pinned the address. */
    if (th_address_equal(now, address) || !th_may_roam(peer->spec, now))
        return;
    struct th_peer_version next = th_peer_version_with(peer, peer->spec);
    next.learned = *address;
    next.may_go_unstored = true;
    struct th_error error;
    char text[TH_ADDRESS_TEXT_SIZE];
    th_address_format(address, text);
    if (th_change_peer(peer, &next, &error))
        th_log_warning("room %s, peer %s cannot move to %s: %s %s", peer->room->name, peer->name,
                       text, error.field, error.message);
    else
        th_emit_event(peer, "peer_moved", "address", json_string(text));
}

static bool has_stream(const struct th_peer_spec *spec, uint32_t ssrc)
{
    for (uint32_t i = 0; i < spec->stream_count; i++) {
        const struct th_stream_spec *stream = &spec->streams[i];
        if (stream->ssrc == ssrc || (stream->rtx.present && stream->rtx.ssrc == ssrc))
            return true;
    }
    return false;
}

void th_registry_set_learner(struct th_registry *registry, th_learner_fn *fn, void *context)
{
    registry->learner = fn;
    registry->learner_context = context;
}

static int add_learned(struct th_named_peer *peer, const struct th_notice *notice,
                       struct th_error *error)
{
    struct th_peer_spec *spec;
    int result = th_peer_spec_with_learned(&spec, peer->spec, notice->ssrc,
                                           notice->replaces ? &notice->replaced_ssrc : NULL, error);
    if (result)
        return result;
    struct th_peer_version next = th_peer_version_with(peer, spec);
    return th_change_peer(peer, &next, error);
}

static bool learn(struct th_named_peer *peer, const struct th_notice *notice)
{
    /* Another packet of this SSRC may have asked first. */
    if (has_stream(peer->spec, notice->ssrc))
        return true;
    if (th_tables_is_replay(peer->handle, notice))
        return false;
    const struct th_registry *registry = peer->room->registry;
    struct th_error error;
    int result = registry->learner ? registry->learner(registry->learner_context, peer->room->name,
                                                       peer->name, notice, &error)
                                   : 0;
    result = result ?: add_learned(peer, notice, &error);
    if (result < 0)
        th_log_warning("room %s, peer %s cannot take on SSRC %u: %s%s%s", peer->room->name,
                       peer->name, notice->ssrc, error.field, error.field[0] ? " " : "",
                       error.message);
    return result >= 0;
}

static void warn_of_key_limit(const struct th_named_peer *peer, enum th_direction direction)
{
    th_log_warning(
        "room %s, peer %s has used half of the packets or SSRCs that its %s may protect; "
        "give it a new key before the limit stops its media",
        peer->room->name, peer->name, th_key_fields[direction]);
    th_emit_event(peer, "key_near_limit", "key", json_string(th_key_fields[direction]));
}

void th_registry_notice(void *context, const struct th_notice *notice)
{
    struct th_named_peer *peer = th_find_peer_by_id(context, notice->peer);
    if (!peer)
        return;
    switch (notice->kind) {
    case TH_NOTICE_CAPTURE:
        th_capture_deliver(peer, notice);
        break;
    case TH_NOTICE_MOVED:
        move(peer, &notice->address);
        break;
    case TH_NOTICE_SPEAKER:
        peer->room->speaker = notice->peer;
        th_emit_event(peer, "speaker_changed", "ssrc", json_integer(notice->ssrc));
        break;
    case TH_NOTICE_KEY_LIMIT:
        warn_of_key_limit(peer, notice->sent ? TH_TX : TH_RX);
        break;
    case TH_NOTICE_PAUSE:
        th_emit_event(peer, notice->sent ? "video_resumed" : "video_paused", "ssrc",
                      json_integer(notice->ssrc));
        break;
    case TH_NOTICE_BYE:
        th_emit_event(peer, "stream_ended", "ssrc", json_integer(notice->ssrc));
        break;
    case TH_NOTICE_UNDECLARED:
        if (notice->rtcp || !learn(peer, notice))
            th_tables_answer_undeclared(peer->room->registry->tables, peer->handle, notice);
        break;
    default:
        break;
    }
}

static void scan_peer(struct th_named_peer *peer)
{
    struct th_peer_counts counts;
    th_tables_peer_counts(peer->handle, &counts);
    bool heard = (uint32_t)counts.rx_packets != peer->rx_packets;
    peer->rx_packets = (uint32_t)counts.rx_packets;
    peer->silent_scans = heard ? 0 : peer->silent_scans + 1;
    if (peer->active ? peer->silent_scans >= TH_IDLE_AFTER : heard) {
        peer->active = heard;
        th_emit_event(peer, heard ? "peer_active" : "peer_idle", NULL, NULL);
    }
    for (unsigned direction = 0; direction < TH_DIRECTIONS; direction++) {
        unsigned near_limit = th_tables_key_near_limit(peer->handle, direction == TH_TX);
        if (near_limit && !(peer->near_limit >> direction & 1))
            warn_of_key_limit(peer, direction);
        peer->near_limit = (peer->near_limit & ~(1U << direction)) | near_limit << direction;
    }
    th_watch_peer(peer); /* An earlier try may have had no memory. */

    /* The first scan comes less than a second after a PUT, so it does not count. */
    struct th_error error;
    if (peer->spec->idle_timeout && peer->silent_scans > peer->spec->idle_timeout)
        th_remove_peer(peer, "idle_timeout", &error);
}

void th_registry_scan(struct th_registry *registry)
{
    for (struct th_named_room *room = TAILQ_FIRST(&registry->rooms), *after; room; room = after) {
        after = TAILQ_NEXT(room, link);
        for (struct th_named_peer *peer = TAILQ_FIRST(&room->peers), *next; peer; peer = next) {
            next = TAILQ_NEXT(peer, link);
            if (peer->handle)
                scan_peer(peer);
        }
        th_prune_room(room);
    }
    th_state_tick(registry->config.state);
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    th_registry_scan(context);
}

static void listen_to_workers(struct th_registry *registry, th_notice_fn *fn)
{
    for (size_t i = 0; i < sizeof(kinds) / sizeof(kinds[0]); i++)
        th_datapath_listen(registry->config.datapath, kinds[i], fn, registry);
}

int th_notices_start(struct th_registry *registry)
{
    listen_to_workers(registry, th_registry_notice);
    if (!registry->config.base)
        return 0;
    registry->timer = event_new(registry->config.base, -1, EV_PERSIST, on_timer, registry);
    if (!registry->timer || event_add(registry->timer, &(struct timeval){.tv_sec = 1}))
        return -ENOMEM;
    return 0;
}

void th_notices_stop(struct th_registry *registry)
{
    listen_to_workers(registry, NULL);
    if (registry->timer)
        event_free(registry->timer);
}
