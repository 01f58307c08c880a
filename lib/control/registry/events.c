#include "control/registry/events.h"

#include <stdlib.h>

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

void th_emit_event(const struct th_named_peer *peer, const char *type, const char *key,
                   json_t *value)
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
