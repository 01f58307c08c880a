#include "datapath/ingress/resync.h"

#include "datapath/ingress/framing.h"
#include "datapath/ingress/rx_key.h"
#include "srtp/rollover.h"

#define GUESSES_MAX 6
#define ROLLOVER 0x10000
/* Under AES-CM each guess helps a forger, so none is made for a stream heard this recently. */
#define SEARCH_AFTER (100 * TH_MS)

_Static_assert(TH_DATAGRAM_MAX + TH_ROLLOVER_SCRATCH_EXTRA <= TH_PACKET_ROOM,
               "a plain buffer serves as the search's scratch");

struct guess {
    const struct th_layer *layer;
    uint64_t index;
    uint64_t position;
};

struct guesses {
    unsigned count;
    unsigned tried;
    struct guess list[GUESSES_MAX];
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

static void add_guess(struct guesses *guesses, const struct th_stream *stream, struct guess guess)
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
 * Gives an index under a key its position. If the stream has not used that key yet and the SEQ goes
 * on from the previous key's, the packet keeps its place in that order, so that loss and reordering
 * across a rekey are handled as usual. Otherwise it takes the next position.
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
    add_guess(guesses, stream, (struct guess){layer, index, position});
}

static const struct th_layer *old_layer(const struct th_stream *stream)
{
    return stream->old_end && stream->peer->old_key ? &stream->peer->old_key->layer : NULL;
}

static void guess_old_index(struct guesses *guesses, const struct th_stream *stream,
                            const struct th_layer *old, uint64_t index)
{
    if (stream->old_unused)
        guess_index(guesses, stream, old, index);
    else if (index + stream->old_offset < stream->old_end)
        add_guess(guesses, stream, (struct guess){old, index, index + stream->old_offset});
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
    const struct th_layer *old = old_layer(stream);
    uint64_t declared = declared_index(stream, seq);
    uint64_t base = stream->started ? continuing(stream, stream->offset, seq) : declared;
    if (stream->same_key)
        guess_index(guesses, stream, current, base);
    if (!stream->synced) {
        guess_index(guesses, stream, current, declared);
        guess_index(guesses, stream, current, base);
    }
    /* A new key may have started again and lost its first packets. AES-CM searches only upwards. */
    if (!stream->same_key && !current->gcm)
        guess_index(guesses, stream, current, declared + ROLLOVER);
    if (old && stream->old_unused) {
        guess_old_index(guesses, stream, old, declared);
        guess_old_index(guesses, stream, old, base);
    } else if (old) {
        guess_old_index(guesses, stream, old, continuing(stream, stream->old_offset, seq));
    }
}

static bool find_rollover(struct th_ingress *ingress, const struct th_layer *layer,
                          const struct th_arrival *arrival, uint64_t from, uint8_t *scratch,
                          uint64_t *index)
{
    return th_rollover_find(ingress->crypto, layer, arrival->data,
                            arrival->datagram.len - arrival->ekt_len, arrival->header_len, from,
                            scratch, index);
}

/* Adds the index that the packet's tag itself points to, however far its sender has got. */
static void search(struct th_ingress *ingress, struct guesses *guesses,
                   const struct th_stream *stream, const struct th_arrival *arrival,
                   uint8_t *scratch)
{
    const struct th_layer *current = &stream->peer->rx;
    const struct th_layer *old = old_layer(stream);
    bool silent = !stream->synced || ingress->runtime->now - stream->heard >= SEARCH_AFTER;
    uint64_t from =
        stream->started ? stream->window.next - stream->offset : declared_index(stream, 0);
    uint64_t index = 0;
    if ((current->gcm || silent) && find_rollover(ingress, current, arrival, from, scratch, &index))
        guess_index(guesses, stream, current, index);
    else if (old && !stream->same_key &&
             find_rollover(ingress, old, arrival, from, scratch, &index))
        guess_old_index(guesses, stream, old, index);
}

/* Sets the stream's offset from the first packet that opens under a key, or after a restart. */
static void adopt(struct th_ingress *ingress, struct th_stream *stream, const struct guess *guess)
{
    uint64_t offset = guess->position - guess->index;
    bool is_current = guess->layer == &stream->peer->rx;
    if (stream->old_unused)
        stream->old_offset = offset;
    if (is_current && (stream->old_unused || (uint16_t)(offset - stream->old_offset) != 0))
        stream->old_end = RTE_MIN(stream->old_end, guess->position);
    stream->old_unused = false;
    if (offset != stream->offset) {
        /* Statistics and gaps are kept by index, and the indexes have just started again. */
        stream->reception = (struct th_reception){0};
        if (stream->setup.repair)
            stream->setup.repair->gaps = (struct th_gaps){0};
    }
    stream->offset = offset;
    stream->started = true;
    stream->synced = stream->same_key = is_current;
    /*
     * The next index is estimated from the window's top, so it must move even if a later check
     * refuses this packet.
     */
    if (guess->position > stream->window.next)
        th_replay_advance(&stream->window, guess->position);
    th_peer_review_rx_limit(ingress->runtime, stream->peer, is_current ? guess->index : 0);
}

static enum th_status open_at(struct th_ingress *ingress, const struct th_layer *layer,
                              const struct th_arrival *arrival, uint8_t *plain, uint64_t index)
{
    enum th_status status = TH_NO_KEY;
    th_batch_add_open(&ingress->single, layer, arrival->data,
                      arrival->datagram.len - arrival->ekt_len, arrival->header_len, plain, index,
                      &status);
    th_batch_open(&ingress->single);
    return status;
}

/* Tries the guesses that have not been tried, and returns the one that is right, or NULL. */
static const struct guess *try_guesses(struct th_ingress *ingress, struct guesses *guesses,
                                       const struct th_stream *stream,
                                       const struct th_arrival *arrival, uint8_t *plain)
{
    while (guesses->tried < guesses->count) {
        const struct guess *guess = &guesses->list[guesses->tried++];
        /* What the burst has tried is not tried again. */
        enum th_status status = arrival->status;
        if (status == TH_NO_KEY || guess->layer != &stream->peer->rx ||
            guess->index != arrival->index)
            status = open_at(ingress, guess->layer, arrival, plain, guess->index);
        if (status == TH_OK)
            return guess;
        if (guesses->refusal == TH_OK)
            guesses->refusal = status;
    }
    return NULL;
}

enum th_status th_resync_open(struct th_ingress *ingress, struct th_stream *stream,
                              const struct th_arrival *arrival, uint8_t *plain,
                              struct th_opened_packet *packet)
{
    struct th_arrival measured = *arrival;
    enum th_status status = th_arrival_measure(stream->peer, &measured);
    if (status != TH_OK)
        return status;
    struct guesses guesses = {0};
    make_guesses(&guesses, stream, th_rtp_seq(arrival->data));
    const struct guess *guess = try_guesses(ingress, &guesses, stream, &measured, plain);
    /* A packet that was rebuilt from RTX or FEC is never far from those around it. */
    if (!guess && arrival->frame) {
        search(ingress, &guesses, stream, &measured, plain);
        guess = try_guesses(ingress, &guesses, stream, &measured, plain);
    }
    if (!guess)
        return guesses.refusal;
    if (guess->layer == &stream->peer->rx ? !stream->synced : stream->old_unused)
        adopt(ingress, stream, guess);
    *packet = th_arrival_opened(stream, &measured, guess->layer, plain, guess->position);
    packet->recovered = !arrival->frame;
    return TH_OK;
}

bool th_resync_try(struct th_ingress *ingress, const struct th_peer *peer,
                   const struct th_arrival *arrival, uint8_t *plain, uint64_t *index)
{
    struct th_arrival measured = *arrival;
    return th_arrival_measure(peer, &measured) == TH_OK &&
           find_rollover(ingress, &peer->rx, &measured, 0, plain, index) &&
           open_at(ingress, &peer->rx, &measured, plain, *index) == TH_OK;
}
