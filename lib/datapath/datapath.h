/* The workers, as the control core sees them. Every call here is for that one thread. */
#pragma once

#include "datapath/runtime/notice.h"
#include "datapath/runtime/stats.h"
#include "datapath/tables/settings.h"
#include "net/address.h"

struct th_crypto;
struct th_datapath;
struct th_port;

struct th_datapath_config {
    struct th_port *port;
    unsigned workers;
    const char *crypto; /* as for th_crypto_new */
    bool busy_poll;
    unsigned history_mib; /* each worker's retransmission history */
};

int th_datapath_new(struct th_datapath **datapath, const struct th_datapath_config *config,
                    char *error, size_t error_size);
/* Launches the workers on the EAL's worker lcores. */
int th_datapath_start(struct th_datapath *datapath);
/* Waits for them to end. Tables can still be changed afterwards. */
void th_datapath_stop(struct th_datapath *datapath);
void th_datapath_free(struct th_datapath *datapath);

/*
 * One turn of a worker's loop on the calling thread, for a datapath that is not started, as in the
 * benchmark. `now` is in microseconds and never goes back. Returns the number of frames handled.
 */
unsigned th_datapath_poll(struct th_datapath *datapath, unsigned worker, uint64_t now);

/* The control core's own engine, of the same kind as the workers'. */
struct th_crypto *th_datapath_crypto(const struct th_datapath *datapath);
unsigned th_datapath_workers(const struct th_datapath *datapath);

/* Adds one worker's counters to `stats`. */
void th_datapath_add_stats(const struct th_datapath *datapath, unsigned worker,
                           struct th_stats *stats);

/* One listener per kind. Without one for SESSION, workers drop STUN and DTLS themselves. */
void th_datapath_listen(struct th_datapath *datapath, enum th_notice_kind kind, th_notice_fn *fn,
                        void *context);

/*
 * Calls the listeners, which may change tables, for a bounded number of notices. Call it when
 * th_datapath_notice_fd is readable, and every TH_NOTICE_POLL_MS too: a busy worker never signals.
 */
#define TH_NOTICE_POLL_MS 5
void th_datapath_drain(struct th_datapath *datapath);
int th_datapath_notice_fd(const struct th_datapath *datapath);

/* Queue a copy for sending. They return 0, -EMSGSIZE or -ENOBUFS. */
int th_datapath_send_frame(struct th_datapath *datapath, const uint8_t *frame, size_t len);
int th_datapath_send_datagram(struct th_datapath *datapath, const struct th_address *to,
                              const uint8_t mac[TH_MAC_LEN], const uint8_t *data, size_t len);
