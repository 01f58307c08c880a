/* How other threads reach a worker: two rings of frames, and a way to end its sleep. */
#pragma once

#include <rte_ring.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <sys/eventfd.h>

struct rte_mbuf;

struct th_mailbox {
    struct rte_ring *inbox;  /* received by other workers, for this one's rooms */
    struct rte_ring *outbox; /* to be sent, from threads that have no transmit queue */
    int wake_fd;
    bool sleeps_on_port; /* it sleeps until the port or `wake_fd` is readable, not for a fixed time
                          */
    alignas(64) atomic_bool asleep;
};

/*
 * Call it after putting something on one of the worker's rings. Both sides exchange `asleep`, so
 * either the caller finds the worker asleep, or the worker finds what is on the ring.
 */
static inline void th_mailbox_wake(struct th_mailbox *mailbox)
{
    if (atomic_exchange_explicit(&mailbox->asleep, false, memory_order_acq_rel))
        eventfd_write(mailbox->wake_fd, 1);
}

/*
 * Passes frames from one worker to a ring of another's mailbox, and returns how many it took. A
 * worker that polls its port wakes soon enough by itself, which saves the sender a system call.
 */
static inline unsigned th_mailbox_post(struct th_mailbox *mailbox, struct rte_ring *ring,
                                       struct rte_mbuf **frames, unsigned count)
{
    unsigned taken = rte_ring_mp_enqueue_burst(ring, (void **)frames, count, NULL);
    if (mailbox->sleeps_on_port)
        th_mailbox_wake(mailbox);
    return taken;
}
