#include "datapath/resync.h"

#include "datapath/notice.h"
#include "srtp/rollover.h"

#define GUESSES_MAX 6
/* Under AES-CM each guess helps a forger, so none is made for a stream heard this recently. */
#define SEARCH_AFTER (100 * TH_MS)

_Static_assert(TH_DATAGRAM_MAX + TH_ROLLOVER_SCRATCH_EXTRA <= TH_PACKET_ROOM,
               "a plain buffer serves as the search's scratch");

struct guesses {
    unsigned count;
    unsigned tried;
    struct th_guess list[GUESSES_MAX];
    enum th_status refusal; /* why the likeliest one failed, or could not even be tried */
};

void th_resync_begin(struct th_stream *stream, struct th_mark *mark)
{
    stream->mark = mark;
    stream->offset = TH_FIRST_POSITION;
    stream->started = stream->same_key = th_mark_load(mark) != 0;
    if (stream->started)
        th_replay_resume(&stream->window, th_mark_load(mark) + stream->offset);
}

void th_resync_rekey(struct th_stream *stream, struct th_mark *mark)
{
    stream->mark = mark;
    stream->old_offset = stream->offset;
    stream->old_end = UINT64_MAX;
    stream->old_unused = !stream->same_key;
    stream->synced = stream->same_key = false;
    stream->old_rtcp = stream->rtcp;
    stream->old_rtcp.mark = NULL;
}

void th_peer_drop_old_key(struct th_peer *peer)
{
    if (!peer->old_key)
        return;
    th_layer_wipe(&peer->old_key->layer);
    /* Release: the control core frees it when it sees this. */
    atomic_store_explicit(&peer->old_key->expired, true, memory_order_release);
    peer->old_key = NULL;
}

void th_peer_review_rx_limit(struct th_worker *worker, struct th_peer *peer, uint64_t used)
{
    for (uint32_t i = 0; i < peer->stream_count; i++)
        used = RTE_MAX(used, th_mark_load(peer->streams[i]->mark));
    if (used >= TH_SRTP_LIMIT / 2 && !peer->rx_limit_told)
        peer->rx_limit_told =
            th_tell(worker, (struct th_notice){.kind = TH_NOTICE_KEY_LIMIT, .peer = peer->id});
    peer->rx_exhausted = th_mark_load(peer->rx_total) >= TH_SRTP_LIMIT;
    peer->rx_alone = peer->rx_exhausted || peer->tx_flags & TH_TX_CAPTURE;
}

static void add_guess(struct guesses *guesses, const struct th_stream *stream,
                      struct th_guess guess)
{
    enum th_status status = th_replay_check(&stream->window, guess.position);
    /* After a rekey the offset may be negative, and a position below 0 would pass for a new one. */
    if ((int64_t)guess.position < 0)
        status = TH_TOO_OLD;
    if (guess.index >= TH_SRTP_LIMIT || stream->peer->rx_exhausted)
        status = TH_KEY_EXHAUSTED;
    for (unsigned i = 0; i < guesses->count; i++) {
        if (guesses->list[i].index == guess.index && guesses->list[i].layer == guess.layer)
            return;
    }
    if (status == TH_OK)
        guesses->list[guesses->count++] = guess;
    else if (guesses->count == 0 && guesses->refusal == TH_OK)
        guesses->refusal = status;
}

static uint64_t continuing(const struct th_stream *stream, uint64_t offset, uint16_t seq)
{
    return th_index_estimate(stream->window.next - 1 - offset, seq);
}

/*
 * With a key that the stream has not used yet, a SEQ that goes on from the previous key's keeps its
 * place, so that loss and reordering across the change look like any other. Else it comes next.
 */
static void guess_index(struct guesses *guesses, const struct th_stream *stream,
                        const struct th_layer *layer, uint64_t index)
{
    uint64_t position = index + stream->offset;
    if (stream->started && !stream->same_key) {
        position = continuing(stream, stream->offset, (uint16_t)index) + stream->offset;
        if (position - stream->window.next >= TH_REPLAY_WINDOW)
            position = stream->window.next;
    }
    add_guess(guesses, stream, (struct th_guess){layer, index, position});
}

static const struct th_layer *old_layer(const struct th_stream *stream)
{
    return stream->old_end && stream->peer->old_key ? &stream->peer->old_key->layer : NULL;
}

static void guess_old_index(struct guesses *guesses, const struct th_stream *stream, uint64_t index)
{
    if (stream->old_unused)
        guess_index(guesses, stream, old_layer(stream), index);
    else if (index + stream->old_offset < stream->old_end)
        add_guess(guesses, stream,
                  (struct th_guess){old_layer(stream), index, index + stream->old_offset});
}

static uint64_t declared_index(const struct th_stream *stream, uint16_t seq)
{
    uint64_t roc = stream->role == TH_ROLE_MEDIA ? stream->setup.spec->roc : 0;
    return roc << 16 | seq;
}

/* The indexes that a packet has when nothing unusual has happened to its stream. */
static void make_guesses(struct guesses *guesses, const struct th_stream *stream, uint16_t seq)
{
    const struct th_layer *current = &stream->peer->rx;
    uint64_t declared = declared_index(stream, seq);
    uint64_t base = stream->started ? continuing(stream, stream->offset, seq) : declared;
    if (stream->same_key)
        guess_index(guesses, stream, current, base);
    if (!stream->synced) {
        guess_index(guesses, stream, current, declared);
        guess_index(guesses, stream, current, base);
    }
    if (old_layer(stream) && stream->old_unused) {
        guess_old_index(guesses, stream, declared);
        guess_old_index(guesses, stream, base);
    } else if (old_layer(stream)) {
        guess_old_index(guesses, stream, continuing(stream, stream->old_offset, seq));
    }
}

static bool find_rollover(struct th_worker *worker, const struct th_layer *layer,
                          const struct th_arrival *arrival, uint64_t from, uint8_t *scratch,
                          uint64_t *index)
{
    return th_rollover_find(worker->crypto, layer, arrival->data,
                            arrival->datagram.len - arrival->ekt_len, arrival->header_len, from,
                            scratch, index);
}

/* Adds the index that the packet's tag itself points to, however far its sender has got. */
static void search(struct th_worker *worker, struct guesses *guesses,
                   const struct th_stream *stream, const struct th_arrival *arrival,
                   uint8_t *scratch)
{
    const struct th_layer *current = &stream->peer->rx;
    const struct th_layer *old = old_layer(stream);
    bool silent = !stream->synced || worker->now - stream->heard >= SEARCH_AFTER;
    uint64_t from =
        stream->started ? stream->window.next - stream->offset : declared_index(stream, 0);
    uint64_t index = 0;
    if ((current->gcm || silent) && find_rollover(worker, current, arrival, from, scratch, &index))
        guess_index(guesses, stream, current, index);
    else if (old && !stream->same_key && find_rollover(worker, old, arrival, from, scratch, &index))
        guess_old_index(guesses, stream, index);
}

/* The guess is the first to be right under its key, or since the stream was out of step. */
static void adopt(struct th_worker *worker, struct th_stream *stream, const struct th_guess *guess)
{
    uint64_t offset = guess->position - guess->index;
    bool is_current = guess->layer == &stream->peer->rx;
    if (stream->old_unused)
        stream->old_offset = offset;
    if (is_current && (stream->old_unused || (uint16_t)(offset - stream->old_offset) != 0))
        stream->old_end = RTE_MIN(stream->old_end, guess->position);
    stream->old_unused = false;
    if (offset != stream->offset) {
        /* Its statistics and gaps speak of indexes, which have just started again. */
        stream->reception = (struct th_reception){0};
        if (stream->setup.repair)
            stream->setup.repair->gaps = (struct th_gaps){0};
    }
    stream->offset = offset;
    stream->started = true;
    stream->synced = stream->same_key = is_current;
    /* So that the window has a top to estimate from, even if this packet is refused later on. */
    if (guess->position > stream->window.next)
        th_replay_advance(&stream->window, guess->position);
    th_peer_review_rx_limit(worker, stream->peer, is_current ? guess->index : 0);
}

static enum th_status open_at(struct th_worker *worker, const struct th_layer *layer,
                              const struct th_arrival *arrival, uint8_t *plain, uint64_t index)
{
    enum th_status status = TH_NO_KEY;
    th_batch_add_open(&worker->single, layer, arrival->data,
                      arrival->datagram.len - arrival->ekt_len, arrival->header_len, plain, index,
                      &status);
    th_batch_open(&worker->single);
    return status;
}

/* Tries the guesses that have not been tried, and returns the one that is right, or NULL. */
static const struct th_guess *try_guesses(struct th_worker *worker, struct guesses *guesses,
                                          const struct th_stream *stream,
                                          const struct th_arrival *arrival, uint8_t *plain)
{
    while (guesses->tried < guesses->count) {
        const struct th_guess *guess = &guesses->list[guesses->tried++];
        /* What the burst has tried is not tried again. */
        enum th_status status = arrival->status;
        if (status == TH_NO_KEY || guess->layer != &stream->peer->rx ||
            guess->index != arrival->index)
            status = open_at(worker, guess->layer, arrival, plain, guess->index);
        if (status == TH_OK)
            return guess;
        if (guesses->refusal == TH_OK)
            guesses->refusal = status;
    }
    return NULL;
}

enum th_status th_resync_open(struct th_worker *worker, struct th_stream *stream,
                              const struct th_arrival *arrival, uint8_t *plain,
                              struct th_guess *found)
{
    struct guesses guesses = {0};
    make_guesses(&guesses, stream, th_rtp_seq(arrival->data));
    const struct th_guess *guess = try_guesses(worker, &guesses, stream, arrival, plain);
    /* A packet that was rebuilt from RTX or FEC is never far from those around it. */
    if (!guess && arrival->frame) {
        search(worker, &guesses, stream, arrival, plain);
        guess = try_guesses(worker, &guesses, stream, arrival, plain);
    }
    if (!guess)
        return guesses.refusal;
    if (guess->layer == &stream->peer->rx ? !stream->synced : stream->old_unused)
        adopt(worker, stream, guess);
    *found = *guess;
    return TH_OK;
}

bool th_resync_open_first(struct th_worker *worker, const struct th_layer *layer,
                          const struct th_arrival *arrival, uint8_t *plain, uint64_t *index)
{
    return find_rollover(worker, layer, arrival, 0, plain, index) &&
           open_at(worker, layer, arrival, plain, *index) == TH_OK;
}
