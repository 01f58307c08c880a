#include "control/registry/capture.h"

#include <errno.h>
#include <stdlib.h>

struct th_capture {
    LIST_ENTRY(th_capture) link;
    struct th_named_peer *peer;
    th_notice_fn *fn;
    void *context;
};

static struct th_capture *find_capture(const struct th_named_peer *peer)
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
    struct th_named_peer *named = th_require_peer(registry, room, peer, error);
    if (!named)
        return -EINVAL;
    struct th_capture *capture = find_capture(named);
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

void th_capture_deliver(const struct th_named_peer *peer, const struct th_notice *notice)
{
    const struct th_capture *capture = find_capture(peer);
    if (capture)
        capture->fn(capture->context, notice);
}

void th_capture_peer_removed(const struct th_named_peer *peer)
{
    struct th_capture *capture = find_capture(peer);
    if (capture) {
        struct th_capture ended = *capture;
        end_capture(capture);
        ended.fn(ended.context, NULL);
    }
}

void th_captures_free(struct th_registry *registry)
{
    for (struct th_capture *capture = LIST_FIRST(&registry->captures), *next; capture;
         capture = next) {
        next = LIST_NEXT(capture, link);
        free(capture);
    }
}
