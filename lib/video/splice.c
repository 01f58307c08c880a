#include "video/splice.h"

#include "rtp/elements.h"
#include "video/dependency.h"

#define MICROSECONDS 1000000
#define VIDEO_CLOCK_RATE 90000
/* Sender reports are believed if the step that they give is this near to the time that passed. */
#define REPORT_TOLERANCE_MS 1000
/* Without them the offset stays if it fits this well, as it does when one source goes on. */
#define JITTER_TOLERANCE_MS 50
/* A longer step would look like one backwards. */
#define MAX_STEP (INT32_MAX / 2)
/* No packet is 11 s of video late, so a timestamp that far back is the source's own jump. */
#define MAX_LATE_TICKS (1u << 20)
#define REMEMBERED_PICTURES 64

/* A gap is wider than a reference can reach: 127 pictures in VP9, and 4,096 frames by fdiff. */
#define VP9_PICTURE_GAP 128
#define FRAME_NUMBER_GAP 4097
#define SHORTEST_GAP 2

static bool is_later(uint32_t timestamp, uint32_t than)
{
    return than - timestamp > MAX_LATE_TICKS;
}

void th_splice_switch(struct th_splice *splice, const struct th_frame_ids *first, bool keyframe,
                      struct th_source_clock from, struct th_source_clock to, uint32_t clock_rate,
                      uint64_t now)
{
    if (!splice->started)
        return;
    int64_t rate = clock_rate ? clock_rate : VIDEO_CLOCK_RATE;
    uint32_t offset = splice->offsets.timestamp;
    int64_t tolerance = rate * JITTER_TOLERANCE_MS / 1000;
    if (from.ntp && to.ntp) {
        __int128 between_reports = (__int128)(int64_t)(to.ntp - from.ntp) * rate;
        offset += from.rtp_timestamp + (uint32_t)((between_reports + (1u << 31)) >> 32) -
                  to.rtp_timestamp;
        tolerance = rate * REPORT_TOLERANCE_MS / 1000;
    }

    uint64_t waited = now > splice->timestamp_at ? now - splice->timestamp_at : 0;
    __int128 ticks = (__int128)waited * rate / MICROSECONDS;
    int64_t passed = ticks < MAX_STEP ? (int64_t)ticks : MAX_STEP;
    int64_t step = (int32_t)(first->timestamp + offset - splice->timestamp);
    if (step <= 0 || step > passed + tolerance || step < passed - tolerance) {
        /* Players tell pictures apart by the millisecond. */
        int64_t least = (rate + 999) / 1000;
        offset = splice->timestamp + (uint32_t)(passed > least ? passed : least) - first->timestamp;
    }
    splice->offsets.timestamp = offset;

    /* The first packet may be padding, so each counter waits for a packet that has it. */
    splice->picture_id.stale = splice->picture_id.sent;
    splice->frame_number.stale = splice->frame_number.sent;
    splice->tl0_index.stale = splice->tl0_index.sent;
    splice->leaves_gap = !keyframe;
}

/* Takes the packet as the source's newest if it is. Returns by how many pictures it is late. */
static unsigned follow_source(struct th_splice *splice, const struct th_frame_ids *ids,
                              bool *is_new)
{
    unsigned mask = (1u << ids->picture_id_bits) - 1;
    unsigned ahead = (ids->picture_id - splice->source_picture_id) & mask;
    /* Any id may jump, and a short one soon wraps, so the timestamp has a say. */
    bool is_trusted = ids->picture_id_bits == 15 || ids->timestamp == splice->source_timestamp;
    *is_new = ahead != 0 && (is_later(ids->timestamp, splice->source_timestamp) ||
                             (is_trusted && ahead <= mask / 2));
    if (!*is_new)
        return -ahead & mask;
    splice->left_out = ahead < REMEMBERED_PICTURES ? splice->left_out << ahead : 0;
    splice->source_picture_id = ids->picture_id;
    splice->source_timestamp = ids->timestamp;
    return 0;
}

void th_splice_skip(struct th_splice *splice, const struct th_frame_ids *ids)
{
    if (!ids->closes_gaps || !ids->picture_id_bits || !splice->picture_id.sent ||
        splice->picture_id.stale)
        return;
    /* A picture that was begun, or that a later one has passed, keeps its id. */
    bool is_new;
    follow_source(splice, ids, &is_new);
    if (is_new) {
        splice->left_out |= 1;
        splice->offsets.picture_id--;
    }
}

/* The offset under which `value` follows what the source before has sent. */
static uint16_t rebase(const struct th_splice *splice, struct th_spliced_counter *counter,
                       uint16_t value, uint16_t gap)
{
    counter->stale = false;
    counter->newest += splice->leaves_gap ? gap : 1;
    return counter->newest - value;
}

static void record(struct th_spliced_counter *counter, unsigned value, unsigned bits,
                   bool is_newest)
{
    unsigned mask = (1u << bits) - 1;
    if (is_newest || !counter->sent || ((value - counter->newest) & mask) <= mask / 2)
        counter->newest = (uint16_t)(value & mask);
    counter->sent = true;
}

static bool find_picture_offset(struct th_splice *splice, const struct th_frame_ids *ids,
                                uint16_t *offset)
{
    struct th_spliced_counter *counter = &splice->picture_id;
    if (counter->stale || !counter->sent) {
        /* The ids before a switch are the other source's. */
        splice->left_out = counter->stale ? ~UINT64_C(1) : 0;
        splice->source_picture_id = ids->picture_id;
        splice->source_timestamp = ids->timestamp;
    }
    if (counter->stale) {
        bool is_wide = !ids->closes_gaps && ids->picture_id_bits == 15;
        splice->offsets.picture_id =
            rebase(splice, counter, ids->picture_id, is_wide ? VP9_PICTURE_GAP : SHORTEST_GAP);
    }
    *offset = splice->offsets.picture_id;
    if (!ids->closes_gaps)
        return true;
    bool is_new;
    unsigned late = follow_source(splice, ids, &is_new);
    if (late >= REMEMBERED_PICTURES || (splice->left_out >> late & 1))
        return false;
    *offset += (uint16_t)__builtin_popcountll(splice->left_out & ((UINT64_C(1) << late) - 1));
    return true;
}

bool th_splice_next(struct th_splice *splice, const struct th_frame_ids *ids, uint64_t now,
                    struct th_rewrite *rewrite)
{
    struct th_rewrite *offsets = &splice->offsets;
    uint16_t picture_offset = offsets->picture_id;
    if (ids->picture_id_bits && !find_picture_offset(splice, ids, &picture_offset))
        return false;
    if (ids->tl0_at && splice->tl0_index.stale)
        offsets->tl0_index =
            (uint8_t)rebase(splice, &splice->tl0_index, ids->tl0_index, SHORTEST_GAP);
    if (ids->has_frame_number && splice->frame_number.stale)
        offsets->frame_number =
            rebase(splice, &splice->frame_number, ids->frame_number, FRAME_NUMBER_GAP);
    *rewrite = *offsets;
    rewrite->picture_id = picture_offset;

    uint32_t timestamp = ids->timestamp + offsets->timestamp;
    bool is_newest = !splice->started || is_later(timestamp, splice->timestamp);
    if (is_newest) {
        splice->started = true;
        splice->timestamp = timestamp;
        splice->timestamp_at = now;
    }
    if (ids->picture_id_bits)
        record(&splice->picture_id, ids->picture_id + picture_offset, ids->picture_id_bits,
               is_newest);
    if (ids->tl0_at)
        record(&splice->tl0_index, ids->tl0_index + offsets->tl0_index, 8, is_newest);
    if (ids->has_frame_number)
        record(&splice->frame_number, ids->frame_number + offsets->frame_number, 16, is_newest);
    return true;
}

void th_rewrite_header(const struct th_rewrite *rewrite, uint8_t *rtp, size_t header_len,
                       uint8_t dependency_id)
{
    th_store32(rtp + 4, th_rtp_timestamp(rtp) + rewrite->timestamp);
    struct th_element element;
    if (rewrite->frame_number && dependency_id &&
        th_element_find(rtp, header_len, dependency_id, &element) &&
        element.len >= TH_DEPENDENCY_MIN_LEN) {
        uint8_t *number = rtp + (element.data - rtp) + 1;
        th_store16(number, th_load16(number) + rewrite->frame_number);
    }
}

void th_rewrite_payload(const struct th_rewrite *rewrite, const struct th_frame_ids *ids,
                        uint8_t *payload)
{
    uint16_t picture_id = ids->picture_id + rewrite->picture_id;
    if (ids->picture_id_bits == 15)
        th_store16(payload + ids->picture_id_at, picture_id | 0x8000);
    else if (ids->picture_id_bits)
        payload[ids->picture_id_at] = picture_id & 0x7f;
    if (ids->tl0_at)
        payload[ids->tl0_at] = ids->tl0_index + rewrite->tl0_index;
}
