#include "control/tables/context.h"

#include "datapath/worker/command.h"

struct th_destination th_destination(const struct th_tables *tables,
                                     const struct th_address *address, const uint8_t *mac)
{
    static const uint8_t unknown[TH_MAC_LEN];
    struct th_destination destination = {.address = *address, .tx_flags = TH_TX_NO_ADDRESS};
    if (th_address_is_set(address)) {
        const struct th_port *port = tables->datapath->port;
        th_path_init(&destination.path, &port->local, address, mac ? mac : unknown);
        destination.tx_flags = mac || !port->needs_neighbours ? 0 : TH_TX_NO_MAC;
    }
    return destination;
}

void th_tables_collect(struct th_tables *tables)
{
    struct th_grace *grace;
    while ((grace = STAILQ_FIRST(&tables->graces)) &&
           th_datapath_grace_passed(tables->datapath, grace->epoch)) {
        STAILQ_REMOVE_HEAD(&tables->graces, link);
        th_heap_free(&tables->heap, grace->routes);
        th_heap_free(&tables->heap, grace);
    }
    /* Acquire: pairs with th_peer_drop_old_key. */
    struct th_old_key *key;
    while ((key = STAILQ_FIRST(&tables->old_keys)) &&
           atomic_load_explicit(&key->expired, memory_order_acquire)) {
        STAILQ_REMOVE_HEAD(&tables->old_keys, link);
        th_heap_free(&tables->heap, key);
    }
}

int th_tables_call(struct th_tables *tables, const struct th_room *room,
                   void (*run)(struct th_worker *, void *), void *argument, struct th_error *error)
{
    int result = th_datapath_call(tables->datapath, room->worker, run, argument);
    if (result != 0 && error)
        th_fail(error, 503, "worker_stalled", NULL,
                "worker %u does not answer; nothing was changed", room->worker);
    return result;
}
