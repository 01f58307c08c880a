/*
 * The replay check of SRTCP, in which each SSRC counts for itself (RFC 3711 3.2.3). How far each
 * has counted is kept in the ledger, so that it lasts as long as the key does:
 *
 *  - A stream has a mark of its own, which stays in the ledger when the stream ends.
 *  - Other sources share a few windows, each with a mark.
 *  - A floor covers the sources that have lost their window. A source with no record starts there.
 */
#pragma once

#include "datapath/tables/route.h"
#include "datapath/tables/stream.h"

/* Takes over the marks of a new rx_key, or of one that comes back at a start. */
void th_rtcp_replay_bind(struct th_peer *peer, const struct th_rtcp_marks *marks);
/* Moves the windows of the peer's sources to the key that it is giving up. */
void th_rtcp_replay_retire(const struct th_peer *peer, struct th_old_key *old_key);

/* Gives a stream its mark. SSRC 0 has none, and counts among the other sources. */
void th_rtcp_replay_begin(struct th_stream *stream, struct th_mark *mark);

/* What the ledger holds for an SSRC that is not one of the peer's streams. */
struct th_rtcp_lookup {
    struct th_mark *mark; /* NULL if it never was one */
};

/* One authentic SRTCP packet. */
struct th_rtcp_index {
    uint32_t ssrc;
    uint32_t index;
    bool old_key;
    bool newest; /* set on acceptance, if its source has sent no higher index */
};

/*
 * Returns TH_ACCEPTED and records the index, or the reason to drop the packet. With no `lookup` it
 * may return TH_DEFERRED: the SSRC could be an ended stream's, which only the control core knows.
 */
enum th_drop th_rtcp_replay_check(struct th_routes *routes, struct th_peer *peer,
                                  struct th_rtcp_index *packet,
                                  const struct th_rtcp_lookup *lookup);
