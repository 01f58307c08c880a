#include "control/webrtc/session/transport.h"

#include <sys/param.h>

#include "control/link/link.h"
#include "control/webrtc/common/clock.h"
#include "log/log.h"

#define STUN_FIRST_BYTE_MAX 3 /* RFC 7983 7 */
#define LIVENESS_INTERVAL_US 250000

static void send_datagram(struct th_webrtc *webrtc, const struct th_address *to,
                          const uint8_t *data, size_t len)
{
    if (th_link_send(webrtc->setup.link, to, data, len))
        webrtc->stats.drops[TH_WEBRTC_DROP_SEND_FAILED]++;
}

static void send_dtls(struct th_dtls *dtls, const uint8_t *data, size_t len)
{
    struct th_webrtc_session *session = TH_CONTAINER(dtls, struct th_webrtc_session, dtls);
    if (dtls->state == TH_DTLS_HANDSHAKING && !dtls->is_client && session->negotiation.publishes &&
        data[0] == SSL3_RT_CHANGE_CIPHER_SPEC && len <= sizeof(session->last_flight)) {
        memcpy(session->last_flight, data, len);
        session->last_flight_len = len;
        return;
    }
    send_datagram(session->webrtc, &session->ice.selected, data, len);
}

static uint64_t packets_received(const struct th_webrtc_session *session)
{
    const struct th_webrtc_peer *peer = &session->peer;
    return th_registry_peer_received(peer->registry, peer->name.room, peer->name.peer);
}

/* The workers take a session's packets only from the path in use. */
static void count_packets(struct th_webrtc_session *session, uint64_t now_us)
{
    if (!session->connected)
        return;
    uint64_t total = packets_received(session);
    if (total > session->packets)
        th_ice_note_packets(&session->ice, total - session->packets, now_us);
    session->packets = total;
}

uint64_t th_transport_silence_us(struct th_webrtc_session *session)
{
    uint64_t now_us = th_webrtc_now_us();
    count_packets(session, now_us);
    /* A client whose address has just changed is alive, though the path in use is silent. */
    return now_us - MAX(session->ice.heard_us, session->checked_us);
}

/* Points the peer at the path in use. Returns false if that fails, which ends the session. */
static bool update_address(struct th_webrtc_session *session)
{
    struct th_error error;
    if (!session->connected ||
        th_webrtc_peer_move(&session->peer, &session->ice.selected, &error) == 0)
        return true;
    th_webrtc_session_end(session, error.message);
    return false;
}

/* A lite agent sends no consent checks, so the client's checks and packets stand in for them. */
static void on_liveness_due(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    struct th_webrtc_session *session = context;
    uint64_t now_us = th_webrtc_now_us();
    uint64_t timeout_us = 1000 * TH_MS_US * session->webrtc->setup.file->webrtc.consent_timeout;
    count_packets(session, now_us);
    if (!th_ice_check_liveness(&session->ice, timeout_us, now_us))
        th_webrtc_session_time_out(session, "consent expired");
    else if (session->ice.selected_us == now_us || session->ice.packet_us == now_us)
        /*
         * This also ends the session if the operator has replaced its peer, in which case the
         * packets that were counted were not this client's.
         */
        update_address(session);
}

static int install_keys(struct th_webrtc_session *session, struct th_error *error)
{
    struct th_dtls_keys rx;
    struct th_dtls_keys tx;
    enum th_suite suite = th_dtls_export(&session->dtls, &rx, &tx);
    int result = suite == TH_SUITE_NONE
                     ? th_fail(error, 400, "invalid", NULL, "no SRTP profile is shared")
                     : th_webrtc_peer_connect(&session->peer, &session->ice.selected, suite, rx.key,
                                              tx.key, error);
    explicit_bzero(&rx, sizeof(rx));
    explicit_bzero(&tx, sizeof(tx));
    if (session->last_flight_len)
        send_datagram(session->webrtc, &session->ice.selected, session->last_flight,
                      session->last_flight_len);
    if (result)
        return result;
    char text[TH_ADDRESS_TEXT_SIZE];
    th_log_info("room %s, peer %s connected from %s with %s", session->peer.name.room,
                session->peer.name.peer, th_address_format(&session->ice.selected, text),
                th_suite_name(suite));
    session->connected = true;
    session->packets = packets_received(session);
    session->webrtc->stats.handshakes++;
    return 0;
}

static void fail(struct th_webrtc_session *session, const char *reason)
{
    session->webrtc->stats.handshakes_failed += !session->connected;
    th_webrtc_session_end(session, reason);
}

/* Acts on the state that DTLS has reached, which may end the session. */
static void handle_dtls_state(struct th_webrtc_session *session)
{
    struct th_dtls *dtls = &session->dtls;
    struct th_error error;
    struct timeval wait;
    if (dtls->state == TH_DTLS_FAILED)
        fail(session, dtls->failure);
    else if (dtls->state == TH_DTLS_CLOSED)
        th_webrtc_session_end(session, "the client closed DTLS");
    else if (dtls->state == TH_DTLS_CONNECTED && !session->connected &&
             install_keys(session, &error))
        fail(session, error.message);
    else if (th_dtls_timeout(dtls, &wait))
        evtimer_add(session->flight_timer, &wait);
}

static void on_flight_due(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    struct th_webrtc_session *session = context;
    th_dtls_retransmit(&session->dtls);
    handle_dtls_state(session);
}

static enum th_webrtc_drop receive_dtls(struct th_webrtc *webrtc, const struct th_notice *notice)
{
    struct th_ice *ice = th_ice_at(&webrtc->agents, &notice->address);
    if (!ice)
        return TH_WEBRTC_DROP_UNCHECKED_ADDRESS;
    struct th_webrtc_session *session = TH_CONTAINER(ice, struct th_webrtc_session, ice);
    uint64_t now_us = th_webrtc_now_us();
    if (!session->connected)
        th_ice_note_handshake(ice, &notice->address, now_us);
    enum th_webrtc_drop outcome =
        th_dtls_receive(&session->dtls, notice->data, notice->len, now_us);
    handle_dtls_state(session);
    return outcome;
}

static enum th_webrtc_drop receive_stun(struct th_webrtc *webrtc, const struct th_notice *notice)
{
    struct th_ice_result result;
    uint64_t now_us = th_webrtc_now_us();
    enum th_webrtc_drop outcome = th_ice_receive(&webrtc->agents, notice->data, notice->len,
                                                 &notice->address, now_us, &result);
    struct th_webrtc_session *session =
        result.ice ? TH_CONTAINER(result.ice, struct th_webrtc_session, ice) : NULL;
    if (session)
        session->checked_us = now_us;
    /*
     * The address moves first, so that a client may send on a new path as soon as it has the
     * response.
     */
    if (session && !update_address(session))
        session = NULL;
    if (result.len)
        send_datagram(webrtc, &notice->address, result.response, result.len);
    /* DTLS starts last, since a client may ignore it until it has the response. */
    if (session && !session->connected) {
        th_ice_note_handshake(&session->ice, &notice->address, now_us);
        th_dtls_start(&session->dtls);
        handle_dtls_state(session);
    }
    return outcome;
}

void th_transport_receive(void *context, const struct th_notice *notice)
{
    struct th_webrtc *webrtc = context;
    enum th_webrtc_drop outcome = notice->data[0] <= STUN_FIRST_BYTE_MAX
                                      ? receive_stun(webrtc, notice)
                                      : receive_dtls(webrtc, notice);
    if (outcome != TH_WEBRTC_ACCEPTED)
        webrtc->stats.drops[outcome]++;
}

bool th_transport_open(struct th_webrtc_session *session, const char *remote_ufrag)
{
    struct th_webrtc *webrtc = session->webrtc;
    session->dtls = (struct th_dtls){.shared = &webrtc->dtls,
                                     .expected = &session->negotiation.fingerprints,
                                     .send = send_dtls,
                                     .is_client = session->negotiation.relay_is_dtls_client};
    session->liveness_timer =
        event_new(webrtc->setup.base, -1, EV_PERSIST, on_liveness_due, session);
    session->flight_timer = evtimer_new(webrtc->setup.base, on_flight_due, session);
    return session->liveness_timer && session->flight_timer &&
           evtimer_add(session->liveness_timer,
                       &(struct timeval){.tv_usec = LIVENESS_INTERVAL_US}) == 0 &&
           th_ice_open(&session->ice, &webrtc->agents, remote_ufrag, th_webrtc_now_us());
}
