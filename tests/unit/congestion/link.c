#include "link.h"

#include <stdlib.h>
#include <string.h>

#include "congestion/units.h"
#include "unit.h"

#define FRAME_MAX 1514

static uint64_t state;

void chance_seed(uint64_t seed)
{
    state = seed;
}

double chance(void)
{
    return (double)(unit_random(&state) >> 11) / (double)(UINT64_C(1) << 53);
}

static void push(struct fifo *fifo, struct packet *packet)
{
    packet->next = NULL;
    *(fifo->first ? &fifo->last->next : &fifo->first) = packet;
    fifo->last = packet;
}

static struct packet *pop(struct fifo *fifo)
{
    struct packet *packet = fifo->first;
    fifo->first = packet->next;
    return packet;
}

void fifo_clear(struct fifo *fifo)
{
    while (fifo->first)
        free(pop(fifo));
}

void link_send(struct link *link, struct pipe *pipe, const void *data, size_t len, size_t size,
               int64_t now)
{
    int64_t limit = th_most(link->rate * link->buffer / 8 / SECOND + link->burst, FRAME_MAX);
    pipe->offered++;
    if ((int64_t)(link->queued + size) > limit) {
        pipe->dropped++;
        return;
    }
    struct packet *packet = malloc(sizeof(*packet) + len);
    if (!packet)
        abort();
    *packet = (struct packet){.pipe = pipe, .at = now, .size = size, .len = len};
    memcpy(packet->data, data, len);
    push(&link->packets, packet);
    link->queued += size;
    link_run(link, now);
}

void link_run(struct link *link, int64_t now)
{
    for (struct packet *packet; (packet = link->packets.first);) {
        int64_t own = th_time_for((int64_t)packet->size, link->rate);
        int64_t start = th_most(link->free_at, packet->at - th_time_for(link->burst, link->rate));
        if (start + own > now)
            return;
        pop(&link->packets);
        link->queued -= packet->size;
        link->free_at = start + own;
        link->longest = th_most(link->longest, start - packet->at);
        if (link->loss && chance() < link->loss) {
            free(packet);
            continue;
        }
        struct pipe *pipe = packet->pipe;
        packet->at = th_most(link->free_at, packet->at) + pipe->delay +
                     (int64_t)(chance() * (double)pipe->jitter);
        if (pipe->packets.first)
            packet->at = th_most(packet->at, pipe->packets.last->at);
        push(&pipe->packets, packet);
    }
}

struct packet *pipe_take(struct pipe *pipe, int64_t now)
{
    return pipe->packets.first && pipe->packets.first->at <= now ? pop(&pipe->packets) : NULL;
}
