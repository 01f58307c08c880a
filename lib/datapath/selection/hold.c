#include "datapath/selection/hold.h"

void th_leg_start_at(struct th_stream *stream, struct th_leg *leg, uint64_t position)
{
    struct th_selector *selector = th_leg_selector(leg);
    if (selector) {
        selector->filter.current = selector->filter.wanted = selector->target;
        selector->switched = true;
        selector->source = stream;
    }
    struct th_numbering *numbering = th_leg_numbering(stream, leg);
    th_numbering_restart(numbering, position);
    /* An earlier change may have been noted as a position of another layer. */
    th_numbering_changed(numbering, position);
}

void th_leg_set_hold(struct th_stream *stream, struct th_leg *leg, unsigned hold, uint64_t position)
{
    if (leg->hold && !hold) {
        stream->open_legs++;
        th_leg_start_at(stream, leg, position);
    } else if (!leg->hold && hold) {
        stream->open_legs--;
    }
    leg->hold = (uint8_t)hold;
}

void th_leg_hold(struct th_runtime *runtime, struct th_stream *stream, struct th_leg *leg,
                 unsigned reasons, bool held)
{
    unsigned hold = held ? leg->hold | reasons : leg->hold & ~reasons;
    if (leg->hold && !hold && th_stream_spec_is_video(stream->setup.spec))
        th_request_keyframe(runtime, stream);
    th_leg_set_hold(stream, leg, hold, stream->window.next);
}

void th_leg_end(const struct th_stream *stream, struct th_leg *leg)
{
    struct th_numbering *numbering = th_leg_numbering(stream, leg);
    struct th_selector *selector = th_leg_selector(leg);
    /* A merged numbering lives on, but it starts a new map and a new lease with its next source. */
    if (numbering)
        th_numbering_settle(numbering);
    if (selector && selector->source == stream)
        selector->source = NULL;
    if (selector && selector->share.stream == stream) {
        th_share_unlist(&selector->share);
        leg->out->adaptation->shares_changed = true;
    }
}
