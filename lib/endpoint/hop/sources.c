#include "endpoint/hop/sources.h"

#include <stdlib.h>

/* After this silence nobody asks for a stream's packets any more, and they are freed. */
#define IDLE_US (UINT64_C(10) * TH_US_PER_S)

void th_sources_init(struct th_hop *hop)
{
    hop->outbound =
        (struct th_streams){.record_size = sizeof(struct th_outbound), .max = TH_SOURCES_MAX};
    hop->inbound =
        (struct th_streams){.record_size = sizeof(struct th_inbound), .max = TH_SOURCES_MAX};
}

void th_inbound_drop_packets(struct th_inbound *stream)
{
    th_packet_cache_clear(&stream->history);
    for (size_t i = 0; i < TH_FEC_WAITING_MAX; i++) {
        free(stream->waiting[i]);
        stream->waiting[i] = NULL;
    }
}

static void release_marks(struct th_hop *hop, struct th_source *source)
{
    for (size_t counter = 0; counter <= TH_COUNTER_RTCP; counter++)
        th_key_mark_release(&hop->sessions.state, &source->marks[counter]);
}

void th_sources_release_marks(struct th_hop *hop)
{
    for (size_t i = 0; i < hop->outbound.count; i++)
        release_marks(hop, hop->outbound.slots[i].record);
}

static void end_outbound(struct th_hop *hop, struct th_source *source)
{
    release_marks(hop, source);
    th_packet_cache_clear(&((struct th_outbound *)source)->history);
    th_sender_forget(hop->sessions.sender, source->ssrc);
    th_streams_remove(&hop->outbound, source->ssrc);
}

static void end_inbound(struct th_hop *hop, struct th_source *source)
{
    th_inbound_drop_packets((struct th_inbound *)source);
    if (!th_keyfile_stream_key(hop->sessions.keys, source->ssrc))
        th_receiver_forget(hop->sessions.receiver, source->ssrc);
    th_streams_remove(&hop->inbound, source->ssrc);
}

static struct th_source *longest_silent(const struct th_streams *table)
{
    struct th_source *oldest = NULL;
    for (size_t i = 0; i < table->count; i++) {
        struct th_source *source = table->slots[i].record;
        if (!source->named && (!oldest || source->used_at < oldest->used_at))
            oldest = source;
    }
    return oldest;
}

static void *get(struct th_hop *hop, struct th_streams *table, uint32_t ssrc,
                 void (*end)(struct th_hop *, struct th_source *))
{
    struct th_source *source = th_streams_find(table, ssrc);
    if (!source) {
        struct th_source *oldest = table->count == table->max ? longest_silent(table) : NULL;
        if (oldest)
            end(hop, oldest);
        source = th_streams_get(table, ssrc);
        if (!source) {
            th_count_drop(&hop->counters, TH_STREAM_LIMIT);
            return NULL;
        }
        source->ssrc = ssrc;
        source->named = th_stream_options(hop->options, ssrc) != &hop->options->others;
    }
    source->used_at = hop->now;
    return source;
}

struct th_outbound *th_outbound_get(struct th_hop *hop, uint32_t ssrc)
{
    return get(hop, &hop->outbound, ssrc, end_outbound);
}

struct th_inbound *th_inbound_get(struct th_hop *hop, uint32_t ssrc)
{
    return get(hop, &hop->inbound, ssrc, end_inbound);
}

void th_sources_expire_packets(struct th_hop *hop)
{
    for (size_t i = 0; i < hop->outbound.count; i++) {
        struct th_outbound *stream = hop->outbound.slots[i].record;
        if (hop->now - stream->sent_at > IDLE_US)
            th_packet_cache_clear(&stream->history);
    }
    for (size_t i = 0; i < hop->inbound.count; i++) {
        struct th_inbound *stream = hop->inbound.slots[i].record;
        if (hop->now - stream->advanced_at > IDLE_US)
            th_inbound_drop_packets(stream);
    }
}

void th_sources_clear(struct th_hop *hop)
{
    while (hop->outbound.count)
        end_outbound(hop, hop->outbound.slots[hop->outbound.count - 1].record);
    while (hop->inbound.count)
        end_inbound(hop, hop->inbound.slots[hop->inbound.count - 1].record);
    th_streams_clear(&hop->outbound);
    th_streams_clear(&hop->inbound);
}
