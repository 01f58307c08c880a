/*
 * One trial of twinhop-load, read as JSON, with keys in hex:
 *   {rate, seconds, payload, burst, late_ms, send_from: [IP, PORT], receive_at: [IP, PORT],
 *    send_suite, receive_suite, streams: [{ssrc, relay: [IP, PORT], send_key, receive_key}]}
 * It may also have `gso`, which is true by default, and `gro`, which is false.
 */
#pragma once

#include <stdio.h>
#include <sys/socket.h>
#include <twinhop/twinhop.h>

#define TH_LOAD_BURST_MAX 32
#define TH_LOAD_PAYLOAD_MAX 1400

struct th_load_address {
    struct sockaddr_storage storage;
    socklen_t len;
};

struct th_load_stream {
    uint32_t ssrc;
    struct th_load_address relay;
    struct th_sender *sender;
    struct th_receiver *receiver;
};

struct th_load_plan {
    double rate;      /* packets per second */
    double late_ms;   /* a packet that takes longer counts as lost */
    uint32_t packets; /* a multiple of `burst` */
    unsigned payload;
    unsigned burst; /* consecutive packets of one stream, handed to the kernel in one call */
    bool gso;       /* a burst is one message, and not one for each packet */
    bool gro;       /* the receiving socket takes many packets in one message */
    struct th_load_address send_from;
    struct th_load_address receive_at;
    size_t stream_count;
    struct th_load_stream *streams;
};

/* Ends the program with a message if the plan is wrong. */
void th_load_plan_read(struct th_load_plan *plan, FILE *input);
void th_load_plan_free(struct th_load_plan *plan);

/* Packets are numbered through the whole trial, and the streams take turns by the burst. */
static inline struct th_load_stream *th_load_stream_of(const struct th_load_plan *plan,
                                                       uint32_t number)
{
    return &plan->streams[number / plan->burst % plan->stream_count];
}
