/* The workers, as the control core sees them. Every call here is for that one thread. */
#pragma once

#include "datapath/stats.h"
#include "net/address.h"

#define TH_WORKERS_MAX 64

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

enum th_notice_kind {
    TH_NOTICE_LINK,      /* data: an ARP, ICMP or ICMPv6 frame, not validated */
    TH_NOTICE_SESSION,   /* data, address: a STUN or DTLS datagram and its source */
    TH_NOTICE_CAPTURE,   /* peer, data, sent: a frame of a peer that is being captured */
    TH_NOTICE_MOVED,     /* peer, address: a fresh authentic packet came from elsewhere */
    TH_NOTICE_SPEAKER,   /* peer, ssrc: its room's dominant speaker changed */
    TH_NOTICE_KEY_LIMIT, /* peer, sent: half of its tx_key (sent) or rx_key is used up */
    TH_NOTICE_BYE,       /* peer, ssrc: the publisher ended this stream */
    /*
     * peer, ssrc, index, rtcp, replaces: an authentic packet whose SSRC is not one of the peer's
     * streams waits for th_tables_answer
     */
    TH_NOTICE_UNDECLARED,
    TH_NOTICE_KINDS,
};

struct th_notice {
    enum th_notice_kind kind;
    uint64_t peer; /* the id given to th_tables_put_peer; that peer may be gone by now */
    uint32_t ssrc;
    uint32_t replaced_ssrc; /* the learned stream that is to give way, if `replaces` */
    uint64_t index;
    bool replaces;
    bool rtcp;
    bool sent;
    struct th_address address;
    const uint8_t *data; /* valid during the call */
    size_t len;
    uint64_t time; /* microseconds of CLOCK_MONOTONIC */
};

typedef void th_notice_fn(void *context, const struct th_notice *notice);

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
