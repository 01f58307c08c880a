/*
 * An answer that goes on until the client leaves. Its buffer is bounded: a client that falls behind
 * is dropped and counted, so that it never holds up the relay or sees a silent gap.
 */
#pragma once

#include <stdint.h>
#include <sys/uio.h>

#include "control/http/request.h"

#define TH_FEEDS_MAX 32

struct th_api_feed;

struct th_api_feed_counts {
    unsigned open;
    uint64_t dropped;
};

struct th_api_feed_config {
    const char *content_type;
    size_t buffer_max;
    struct th_api_feed_counts *counts;
    /* The client left or was dropped, and the feed is gone. Never called within th_api_feed_write.
     */
    void (*closed)(void *context);
    void *context;
};

/* Answers the request. NULL if that was a refusal. */
struct th_api_feed *th_api_feed_start(struct th_request *request,
                                      const struct th_api_feed_config *config);

/* Sends the parts as one chunk. */
void th_api_feed_write(struct th_api_feed *feed, const struct iovec *parts, size_t count);

/* Ends the answer properly and frees the feed, with no call to `closed`. */
void th_api_feed_end(struct th_api_feed *feed);
