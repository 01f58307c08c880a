#include "datapath/ingress/roaming.h"

#include "datapath/runtime/notify.h"

/* A move costs the control core a change, so a peer gets one this often at most. */
#define MOVE_SPACING (100 * TH_MS)
/* RTP flows until it has paused for this long. Opus with DTX pauses for 400 ms. */
#define RTP_PAUSE TH_SECOND

static void move(struct th_runtime *runtime, struct th_peer *peer, const struct th_address *to)
{
    peer->moves.notified = runtime->now;
    th_timer_cancel(&runtime->wheel, &peer->moves.timer);
    th_notify(runtime,
              (struct th_notice){.kind = TH_NOTICE_MOVED, .peer = peer->id, .address = *to});
}

void th_roaming_rtp(struct th_runtime *runtime, struct th_peer *peer,
                    const struct th_address *source)
{
    if (peer->roaming && !th_address_equal(source, &peer->address) &&
        runtime->now - peer->moves.notified >= MOVE_SPACING)
        move(runtime, peer, source);
}

/* RTP after the candidate's RTCP shows that the peer has stayed, with its RTCP on another port. */
static bool has_stayed(const struct th_peer *peer)
{
    return peer->rtp_count != peer->moves.rtp_count;
}

static void on_timer(void *runtime, struct th_timer *timer)
{
    struct th_peer *peer = container_of(timer, struct th_peer, moves.timer);
    if (has_stayed(peer))
        peer->moves.rtcp_source = peer->moves.candidate;
    else
        move(runtime, peer, &peer->moves.candidate);
}

void th_roaming_rtcp(struct th_runtime *runtime, struct th_peer *peer,
                     const struct th_address *source)
{
    struct th_moves *moves = &peer->moves;
    if (!peer->roaming)
        return;
    if (peer->rtcp_port && th_address_is_set(&peer->address)) {
        moves->rtcp_source = *source;
        return;
    }
    if (moves->timer.due && has_stayed(peer))
        moves->rtcp_source = moves->candidate;
    th_timer_cancel(&runtime->wheel, &moves->timer);
    if (th_address_equal(source, &peer->address)) {
        moves->rtcp_source = (struct th_address){0};
        return;
    }
    if (th_address_equal(source, &moves->rtcp_source))
        return;

    uint64_t due = moves->notified + MOVE_SPACING;
    for (uint32_t i = 0; i < peer->stream_count; i++)
        if (peer->streams[i]->heard)
            due = RTE_MAX(due, peer->streams[i]->heard + RTP_PAUSE);
    if (due <= runtime->now) {
        move(runtime, peer, source);
        return;
    }
    /* No further report may come, so the move must not wait for one. */
    moves->candidate = *source;
    moves->rtp_count = peer->rtp_count;
    moves->timer.fire = on_timer;
    moves->timer.context = runtime;
    th_timer_arm(&runtime->wheel, &moves->timer, due);
}
