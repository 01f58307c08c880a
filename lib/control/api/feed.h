/*
 * A feed is a streamed HTTP response, such as the events or a capture, that goes on until the
 * client leaves. Its buffer is bounded: a client that falls behind is dropped and counted, so that
 * it never holds up the relay or sees a silent gap.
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
    /*
     * Called when the client has left or was dropped, after which the feed is gone. It is never
     * called from within th_api_feed_write.
     */
    void (*closed)(void *context);
    void *context;
};

/* Starts the response. Returns NULL if it had to refuse the request, which it has then answered. */
struct th_api_feed *th_api_feed_start(struct th_request *request,
                                      const struct th_api_feed_config *config);

/* Sends the parts as one chunk. */
void th_api_feed_write(struct th_api_feed *feed, const struct iovec *parts, size_t count);

/* Ends the answer properly and frees the feed, with no call to `closed`. */
void th_api_feed_end(struct th_api_feed *feed);
