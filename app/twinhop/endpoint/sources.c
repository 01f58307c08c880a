/*
 * The tables of SSRCs. Any number may come and go: what must outlast an SSRC's record is in its
 * marks, from which it goes on if it returns.
 */
#include "participant.h"

static void end_outbound(struct th_participant *self, struct th_source *source)
{
    for (size_t counter = 0; counter <= TH_COUNTER_RTCP; counter++)
        th_mark_settle(&self->state, &source->marks[counter]);
    th_history_clear(&((struct th_outbound *)source)->history);
    th_sender_forget(self->sender, source->ssrc);
    th_streams_remove(&self->outbound, source->ssrc);
}

static void end_inbound(struct th_participant *self, struct th_source *source)
{
    th_inbound_drop_packets((struct th_inbound *)source);
    if (!th_keyfile_stream_key(self->keys, source->ssrc))
        th_receiver_forget(self->receiver, source->ssrc);
    th_streams_remove(&self->inbound, source->ssrc);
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

static void *get(struct th_participant *self, struct th_streams *table, uint32_t ssrc,
                 void (*end)(struct th_participant *, struct th_source *))
{
    struct th_source *source = th_streams_find(table, ssrc);
    if (!source) {
        struct th_source *oldest = table->count == table->max ? longest_silent(table) : NULL;
        if (oldest)
            end(self, oldest);
        source = th_streams_get(table, ssrc);
        if (!source) {
            th_count_drop(&self->counters, TH_STREAM_LIMIT);
            return NULL;
        }
        source->ssrc = ssrc;
        source->named = th_stream_options(&self->options, ssrc) != &self->options.others;
    }
    source->used_at = self->now;
    return source;
}

struct th_outbound *th_outbound_get(struct th_participant *self, uint32_t ssrc)
{
    return get(self, &self->outbound, ssrc, end_outbound);
}

struct th_inbound *th_inbound_get(struct th_participant *self, uint32_t ssrc)
{
    return get(self, &self->inbound, ssrc, end_inbound);
}

void th_sources_tidy(struct th_participant *self)
{
    for (size_t i = 0; i < self->outbound.count; i++) {
        struct th_outbound *stream = self->outbound.slots[i].record;
        if (self->now - stream->sent_at > TH_STREAM_IDLE_US)
            th_history_clear(&stream->history);
    }
    for (size_t i = 0; i < self->inbound.count; i++) {
        struct th_inbound *stream = self->inbound.slots[i].record;
        if (self->now - stream->advanced_at > TH_STREAM_IDLE_US)
            th_inbound_drop_packets(stream);
    }
}

void th_sources_clear(struct th_participant *self)
{
    while (self->outbound.count)
        end_outbound(self, self->outbound.slots[self->outbound.count - 1].record);
    while (self->inbound.count)
        end_inbound(self, self->inbound.slots[self->inbound.count - 1].record);
    th_streams_clear(&self->outbound);
    th_streams_clear(&self->inbound);
}
