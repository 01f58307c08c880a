/*
 * Authentic packets of an SSRC that is not one of the peer's streams. Only the control core can add
 * a stream or read the ledger, so such a packet waits on its worker for the answer.
 */
#pragma once

#include "datapath/ingress/deferred.h"
#include "datapath/rtcp/replay.h"

/*
 * Offers the peer RTP that has no stream. If the peer's key opens it, the SSRC is noted for the
 * operator, and learned if the peer may learn it. Otherwise the outcome is TH_DROP_AUTH.
 */
enum th_drop th_undeclared_rtp(struct th_ingress *ingress, struct th_peer *peer,
                               struct th_arrival *arrival, uint8_t *plain);

/* The control core's answer to one notice. */
struct th_undeclared_answer {
    struct th_peer *peer;
    const struct th_notice *question;
    struct th_rtcp_lookup lookup; /* for RTCP */
    enum th_drop refusal;         /* for RTP, whose SSRC was not learned */
};

void th_undeclared_answer(struct th_ingress *ingress, const struct th_undeclared_answer *answer);

/* The SSRC has become a stream: its waiting packets go on, in order and ahead of later ones. */
void th_undeclared_resume(struct th_ingress *ingress, struct th_stream *stream);
