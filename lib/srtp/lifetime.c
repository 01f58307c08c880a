/* Begins and ends the streams of a session. */
#include "rtp/rtcp.h"
#include "srtp/session.h"

static bool end_if_silent(uint32_t ssrc, void *record, void *context)
{
    struct th_srtp_session *session = context;
    const struct th_activity *activity = record;
    if (activity->live_until_ms <= session->now_ms)
        return session->kind->end(session, ssrc, record);
    if (activity->live_until_ms < session->all_live_until_ms)
        session->all_live_until_ms = activity->live_until_ms;
    return false;
}

/* A flood of SSRCs costs no search until some stream can have fallen silent. */
static void end_silent_streams(struct th_srtp_session *session)
{
    if (session->now_ms < session->all_live_until_ms)
        return;
    session->all_live_until_ms = session->now_ms + session->silence_ms;
    th_streams_remove_if(&session->streams, end_if_silent, session);
}

static void *begin_stream(struct th_srtp_session *session, uint32_t ssrc)
{
    if (session->streams.count == session->streams.max)
        end_silent_streams(session);
    void *record = th_streams_get(&session->streams, ssrc);
    if (!record || session->kind->begin(session, ssrc, record))
        return record;
    th_streams_remove(&session->streams, ssrc);
    return NULL;
}

void *th_srtp_session_stream(struct th_srtp_session *session, uint32_t ssrc)
{
    void *record = th_streams_find(&session->streams, ssrc);
    if (!record)
        record = begin_stream(session, ssrc);
    if (record)
        th_srtp_session_keep_alive(session, record);
    return record;
}

static void give_up_place(struct th_srtp_session *session, uint32_t ssrc)
{
    struct th_activity *activity = th_streams_find(&session->streams, ssrc);
    if (activity)
        activity->live_until_ms = session->all_live_until_ms = 0;
}

void th_srtp_session_end_stream(struct th_srtp_session *session, uint32_t ssrc)
{
    void *record = th_streams_find(&session->streams, ssrc);
    if (record && session->kind->end(session, ssrc, record))
        th_streams_remove(&session->streams, ssrc);
    else
        give_up_place(session, ssrc);
}

/* The stream stays until its place is wanted, since packets may follow a BYE (RFC 3550 6.2.1). */
void th_srtp_session_note_byes(struct th_srtp_session *session, const uint8_t *compound, size_t len)
{
    struct th_rtcp_reader reader = th_rtcp_packets(compound, len);
    for (struct th_rtcp packet; th_rtcp_next(&reader, &packet);)
        for (size_t i = 0; packet.type == TH_RTCP_BYE && i < packet.count; i++)
            give_up_place(session, th_rtcp_bye_ssrc(&packet, i));
}
