#include "control/registry/notices.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>

#include "control/registry/change.h"
#include "control/registry/keys.h"
#include "log/log.h"

static const enum th_notice_kind kinds[] = {TH_NOTICE_CAPTURE, TH_NOTICE_MOVED,
                                            TH_NOTICE_SPEAKER, TH_NOTICE_KEY_LIMIT,
                                            TH_NOTICE_BYE,     TH_NOTICE_UNDECLARED};

void th_registry_listen(struct th_registry *registry, th_event_fn *fn, void *context)
{
    for (unsigned i = 0; i < TH_LISTENERS_MAX; i++) {
        if (!registry->listeners[i].fn) {
            registry->listeners[i].fn = fn;
            registry->listeners[i].context = context;
            return;
        }
    }
    abort();
}

/* Takes `value`, which with `key` may be NULL. */
static void emit(const struct th_named_peer *peer, const char *type, const char *key, json_t *value)
{
    const struct th_registry *registry = peer->room->registry;
    json_t *event =
        json_pack("{ss ss ss}", "type", type, "room", peer->room->name, "peer", peer->name);
    if (key)
        json_object_set_new(event, key, value);
    for (unsigned i = 0; event && i < TH_LISTENERS_MAX && registry->listeners[i].fn; i++)
        registry->listeners[i].fn(registry->listeners[i].context, event);
    json_decref(event);
}

static struct th_capture *capture_of(const struct th_named_peer *peer)
{
    struct th_capture *capture;
    LIST_FOREACH (capture, &peer->room->registry->captures, link)
        if (capture->peer == peer)
            break;
    return capture;
}

static void end_capture(struct th_capture *capture)
{
    LIST_REMOVE(capture, link);
    free(capture);
}

static int start_capture(struct th_named_peer *peer, th_notice_fn *fn, void *context,
                         struct th_error *error)
{
    struct th_registry *registry = peer->room->registry;
    struct th_capture *capture = malloc(sizeof(*capture));
    if (!capture)
        return th_fail_no_memory(error);
    if (th_tables_set_capture(registry->tables, peer->handle, true)) {
        free(capture);
        return th_fail(error, 503, "worker_stalled", NULL, "the room's worker does not answer");
    }
    *capture = (struct th_capture){.peer = peer, .fn = fn, .context = context};
    LIST_INSERT_HEAD(&registry->captures, capture, link);
    return 0;
}

int th_registry_capture(struct th_registry *registry, const char *room, const char *peer,
                        th_notice_fn *fn, void *context, struct th_error *error)
{
    struct th_named_peer *named = th_need_peer(registry, room, peer, error);
    if (!named)
        return -EINVAL;
    struct th_capture *capture = capture_of(named);
    if (fn && capture)
        return th_fail(error, 409, "capture_busy", NULL, "this peer is being captured already");
    if (fn)
        return start_capture(named, fn, context, error);
    if (capture) {
        end_capture(capture);
        th_tables_set_capture(registry->tables, named->handle, false);
    }
    return 0;
}

void th_announce_removal(struct th_named_peer *peer, const char *reason)
{
    struct th_capture *capture = capture_of(peer);
    if (capture) {
        struct th_capture ended = *capture;
        end_capture(capture);
        ended.fn(ended.context, NULL);
    }
    emit(peer, "peer_removed", "reason", json_string(reason));
}

static void move(struct th_named_peer *peer, const struct th_address *address)
{
    const struct th_address *now = th_address_in_use(peer->spec, &peer->learned);
    /* A notice may be a repeat, or older than a PUT that pinned the address. */
    if (th_address_equal(now, address) || (!peer->spec->roaming && th_address_is_set(now)))
        return;
    struct th_version next = th_version_with(peer, peer->spec);
    next.learned = *address;
    next.even_unstored = true;
    struct th_error error;
    char text[TH_ADDRESS_TEXT_SIZE];
    th_address_format(address, text);
    if (th_change_peer(peer, &next, &error))
        th_log_warning("room %s, peer %s cannot move to %s: %s %s", peer->room->name, peer->name,
                       text, error.field, error.message);
    else
        emit(peer, "peer_moved", "address", json_string(text));
}

static bool has_stream(const struct th_peer_spec *spec, uint32_t ssrc)
{
    for (uint32_t i = 0; i < spec->stream_count; i++)
        if (spec->streams[i].ssrc == ssrc)
            return true;
    return false;
}

static bool learn(struct th_named_peer *peer, const struct th_notice *notice)
{
    /* Another packet of this SSRC may have asked first. */
    if (has_stream(peer->spec, notice->ssrc))
        return true;
    if (th_tables_is_replay(peer->handle, notice))
        return false;
    struct th_peer_spec *spec;
    struct th_error error;
    int result = th_peer_spec_with_learned(
        &spec, peer->spec, notice->ssrc, notice->replaces ? &notice->replaced_ssrc : NULL, &error);
    if (!result) {
        struct th_version next = th_version_with(peer, spec);
        result = th_change_peer(peer, &next, &error);
    }
    if (result)
        th_log_warning("room %s, peer %s cannot take on SSRC %u: %s %s", peer->room->name,
                       peer->name, notice->ssrc, error.field, error.message);
    return result == 0;
}

static void warn_of_key_limit(const struct th_named_peer *peer, enum th_direction direction)
{
    th_log_warning(
        "room %s, peer %s has used half of the packets or SSRCs that its %s may protect; "
        "give it a new key before the limit stops its media",
        peer->room->name, peer->name, th_key_fields[direction]);
    emit(peer, "key_near_limit", "key", json_string(th_key_fields[direction]));
}

void th_registry_notice(void *context, const struct th_notice *notice)
{
    struct th_named_peer *peer = th_find_peer_by_id(context, notice->peer);
    if (!peer)
        return;
    switch (notice->kind) {
    case TH_NOTICE_CAPTURE: {
        const struct th_capture *capture = capture_of(peer);
        if (capture)
            capture->fn(capture->context, notice);
        break;
    }
    case TH_NOTICE_MOVED:
        move(peer, &notice->address);
        break;
    case TH_NOTICE_SPEAKER:
        peer->room->speaker = notice->peer;
        emit(peer, "speaker_changed", "ssrc", json_integer(notice->ssrc));
        break;
    case TH_NOTICE_KEY_LIMIT:
        warn_of_key_limit(peer, notice->sent ? TH_TX : TH_RX);
        break;
    case TH_NOTICE_BYE:
        emit(peer, "stream_ended", "ssrc", json_integer(notice->ssrc));
        break;
    case TH_NOTICE_UNDECLARED:
        if (notice->rtcp || !learn(peer, notice))
            th_tables_answer(peer->room->registry->tables, peer->handle, notice);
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
    peer->quiet = heard ? 0 : peer->quiet + 1;
    if (peer->active ? peer->quiet >= TH_IDLE_AFTER : heard) {
        peer->active = heard;
        emit(peer, heard ? "peer_active" : "peer_idle", NULL, NULL);
    }
    for (unsigned direction = 0; direction < TH_DIRECTIONS; direction++) {
        unsigned wearing = th_tables_key_is_wearing(peer->handle, direction == TH_TX);
        if (wearing && !(peer->wearing >> direction & 1))
            warn_of_key_limit(peer, direction);
        peer->wearing = (peer->wearing & ~(1U << direction)) | wearing << direction;
    }
    th_watch_peer(peer); /* in case there was no memory for it before */

    /* The first scan comes less than a second after a PUT, so it does not count. */
    struct th_error error;
    if (peer->spec->idle_timeout && peer->quiet > peer->spec->idle_timeout)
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
        th_settle_room(room);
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
    for (struct th_capture *capture = LIST_FIRST(&registry->captures), *next; capture;
         capture = next) {
        next = LIST_NEXT(capture, link);
        free(capture);
    }
}
