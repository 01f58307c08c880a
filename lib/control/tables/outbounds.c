#include "control/tables/outbounds.h"

#include "control/tables/context.h"

/*
 * A room's first block grows until its outbounds fill a page, so that a small room wastes nothing
 * and stays in one piece, in whatever order the rooms fill. Moving means mending every leg, so a
 * larger room adds blocks instead.
 */
#define FIRST_BLOCK_MAX 16
#define LATER_BLOCK 4

/* The outbounds are followed by their layers. */
struct th_outbound_block {
    TAILQ_ENTRY(th_outbound_block) link; /* those that have an unused place come first */
    unsigned capacity;
    unsigned used;
    struct th_outbound outbounds[];
};

static struct th_outbound_block *new_block(struct th_table_change *change, unsigned capacity)
{
    struct th_outbound_block *block = th_change_alloc(
        change, sizeof(*block) + capacity * (sizeof(struct th_outbound) + sizeof(struct th_layer)));
    if (!block)
        return NULL;
    block->capacity = capacity;
    struct th_layer *layers = (struct th_layer *)(block->outbounds + capacity);
    for (unsigned i = 0; i < capacity; i++)
        block->outbounds[i].layer = &layers[i];
    return block;
}

void th_plan_outbound(struct th_table_change *change)
{
    struct th_control_peer *control_peer = change->control_peer;
    struct th_update *update = &change->update;
    struct th_outbound_block *first =
        TAILQ_FIRST(&th_control_room_of(control_peer->peer.room)->blocks);
    unsigned place = 0;
    if (!first) {
        control_peer->block = new_block(change, 1);
    } else if (first->used < first->capacity) {
        control_peer->block = first;
        while (first->outbounds[place].peer)
            place++;
    } else if (TAILQ_NEXT(first, link) || first->capacity == FIRST_BLOCK_MAX) {
        control_peer->block = new_block(change, LATER_BLOCK);
    } else {
        place = first->capacity;
        control_peer->block = new_block(change, place + (place < 4 ? 1 : 2));
        update->moved = first->outbounds;
        update->moved_count = place;
        th_change_retire(change, first);
    }
    if (control_peer->block)
        update->out = &control_peer->block->outbounds[place];
}

void th_record_outbound(struct th_table_change *change)
{
    const struct th_update *update = &change->update;
    if (!update->out && !update->removing)
        return;
    struct th_control_peer *control_peer = change->control_peer;
    struct th_control_room *room = th_control_room_of(control_peer->peer.room);
    struct th_outbound_block *block = control_peer->block;
    if (update->moved)
        TAILQ_INIT(&room->blocks);
    else if (block->used)
        TAILQ_REMOVE(&room->blocks, block, link);
    for (; block->used < update->moved_count; block->used++)
        th_control_peer_of(block->outbounds[block->used].peer)->block = block;

    if (update->removing) {
        struct th_outbound *out = control_peer->peer.out;
        struct th_layer *layer = out->layer;
        th_layer_wipe(layer);
        explicit_bzero(out, sizeof(*out));
        out->layer = layer;
        block->used--;
    } else {
        block->used++;
    }
    if (block->used == 0)
        th_heap_free(&change->tables->heap, block);
    else if (block->used < block->capacity)
        TAILQ_INSERT_HEAD(&room->blocks, block, link);
    else
        TAILQ_INSERT_TAIL(&room->blocks, block, link);
}
