#include "control/webrtc/dtls/dtls.h"

#include <openssl/err.h>
#include <openssl/srtp.h>
#include <string.h>
#include <sys/param.h>

#include "control/webrtc/common/clock.h"
#include "control/webrtc/dtls/signature.h"

/* No double profile is offered, since the relay would then export the inner key too. */
#define PROFILES "SRTP_AEAD_AES_128_GCM:SRTP_AEAD_AES_256_GCM:SRTP_AES128_CM_SHA1_80"
/* The relay's own certificate is ECDSA, but where it is the client the peer's may be RSA. */
#define CIPHERS "ECDHE+AESGCM:ECDHE+CHACHA20"
#define FRAGMENT_MAX 500U /* fits the shortest record that a peer can ask for (RFC 6066 4) */
/* A refused flight that is repeated for this long, with no better one, is taken as the peer's. */
#define PERSISTENT_US (2000 * TH_MS_US)
/* A signature is costly to check, so after this many refusals flights are looked at less often. */
#define REFUSALS_BURST 64
#define REFUSAL_INTERVAL_US (100 * TH_MS_US)
#define SIGNED_FLIGHT_MIN 3 /* messages */
#define FIRST_WAIT_US 200000U
#define LONGEST_WAIT_US 3200000U

static int write_datagram(BIO *bio, const char *data, int len)
{
    struct th_dtls *dtls = BIO_get_data(bio);
    const uint8_t *rest = (const uint8_t *)data;
    size_t left = (size_t)len;
    if (dtls->withholds_alerts && *rest == SSL3_RT_ALERT)
        return len;
    dtls->send(dtls, rest, left);
    for (struct th_dtls_record record; th_dtls_record_next(&record, &rest, &left);) {
        if (record.type == SSL3_RT_HANDSHAKE && record.epoch == 0)
            th_dtls_flight_add(&dtls->server_flight, &record);
    }
    return len;
}

static int read_datagram(BIO *bio, char *data, int size)
{
    struct th_dtls *dtls = BIO_get_data(bio);
    size_t len = dtls->input_len < (size_t)size ? dtls->input_len : (size_t)size;
    BIO_clear_retry_flags(bio);
    if (len == 0) {
        BIO_set_retry_read(bio);
        return -1;
    }
    memcpy(data, dtls->input, len);
    dtls->input_len = 0;
    return (int)len;
}

static long control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio;
    (void)number;
    (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

/* This comparison of fingerprints replaces the whole of chain validation (RFC 5763 5). */
static int check_certificate(X509_STORE_CTX *store, void *unused)
{
    (void)unused;
    const SSL *ssl = X509_STORE_CTX_get_ex_data(store, SSL_get_ex_data_X509_STORE_CTX_idx());
    struct th_dtls *dtls = SSL_get_app_data(ssl);
    if (th_fingerprints_match(dtls->expected, X509_STORE_CTX_get0_cert(store)))
        return 1;
    dtls->failure = "the certificate does not have the offer's fingerprint";
    X509_STORE_CTX_set_error(store, X509_V_ERR_CERT_REJECTED);
    return 0;
}

bool th_dtls_context_open(struct th_dtls_context *shared, unsigned datagram_max)
{
    shared->datagram_max = datagram_max;
    shared->datagrams = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "twinhop");
    SSL_CTX *context = shared->context = SSL_CTX_new(DTLS_method());
    if (!context || !shared->datagrams)
        return false;
    BIO_meth_set_write(shared->datagrams, write_datagram);
    BIO_meth_set_read(shared->datagrams, read_datagram);
    BIO_meth_set_ctrl(shared->datagrams, control);
    /* A resumed session would skip the fingerprint. ICE does the work of a cookie exchange. */
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET | SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_QUERY_MTU |
                                     SSL_OP_CIPHER_SERVER_PREFERENCE |
                                     SSL_OP_LEGACY_SERVER_CONNECT);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_cert_verify_callback(context, check_certificate, NULL);
    return SSL_CTX_set_min_proto_version(context, DTLS1_2_VERSION) &&
           SSL_CTX_set_max_proto_version(context, DTLS1_2_VERSION) &&
           SSL_CTX_set_cipher_list(context, CIPHERS) &&
           SSL_CTX_set_tlsext_use_srtp(context, PROFILES) == 0 &&
           th_certificate_make(context, shared->fingerprint);
}

void th_dtls_context_close(struct th_dtls_context *shared)
{
    SSL_CTX_free(shared->context);
    BIO_meth_free(shared->datagrams);
}

static unsigned next_wait(SSL *ssl, unsigned last_us)
{
    (void)ssl;
    if (last_us == 0)
        return FIRST_WAIT_US;
    return last_us < LONGEST_WAIT_US ? 2 * last_us : last_us;
}

static bool begin(struct th_dtls *dtls)
{
    dtls->ssl = SSL_new(dtls->shared->context);
    BIO *bio = dtls->ssl ? BIO_new(dtls->shared->datagrams) : NULL;
    if (!bio)
        return false;
    BIO_set_data(bio, dtls);
    BIO_set_init(bio, 1);
    SSL_set_bio(dtls->ssl, bio, bio);
    if (dtls->is_client)
        SSL_set_connect_state(dtls->ssl);
    else
        SSL_set_accept_state(dtls->ssl);
    DTLS_set_timer_cb(dtls->ssl, next_wait);
    return SSL_set_app_data(dtls->ssl, dtls) && SSL_set_mtu(dtls->ssl, dtls->shared->datagram_max);
}

static void fail(struct th_dtls *dtls)
{
    if (!dtls->failure)
        dtls->failure = ERR_reason_error_string(ERR_peek_error()) ?: "DTLS failed";
    dtls->state = TH_DTLS_FAILED;
}

static bool is_open(const struct th_dtls *dtls)
{
    return dtls->state == TH_DTLS_HANDSHAKING || dtls->state == TH_DTLS_CONNECTED;
}

/* Reading also drives the handshake, and repeats our last flight if the peer repeats its own. */
static void read_records(struct th_dtls *dtls)
{
    char ignored[2048];
    int result;
    do
        result = SSL_read(dtls->ssl, ignored, sizeof(ignored));
    while (result > 0);
    int error = SSL_get_error(dtls->ssl, result);
    if (error == SSL_ERROR_ZERO_RETURN)
        dtls->state = TH_DTLS_CLOSED;
    else if (error != SSL_ERROR_WANT_READ)
        fail(dtls);
    else if (SSL_is_init_finished(dtls->ssl))
        dtls->state = TH_DTLS_CONNECTED;
}

static void deliver(struct th_dtls *dtls, const uint8_t *record, size_t body_len)
{
    if (!is_open(dtls))
        return;
    ERR_clear_error();
    dtls->input = record;
    dtls->input_len = TH_DTLS_RECORD_HEADER_LEN + body_len;
    read_records(dtls);
    dtls->input = NULL;
    dtls->input_len = 0;
}

/* The records are numbered afresh, so that no forged number can move OpenSSL's replay window. */
static void deliver_messages(struct th_dtls *dtls, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct th_dtls_message *message = &dtls->awaited.messages[i];
        size_t offset = 0;
        do {
            uint8_t record[TH_DTLS_RECORD_HEADER_LEN + TH_DTLS_MESSAGE_HEADER_LEN + FRAGMENT_MAX];
            size_t len = MIN(message->len - offset, FRAGMENT_MAX);
            th_dtls_record_header(record, SSL3_RT_HANDSHAKE, dtls->plain_records++,
                                  TH_DTLS_MESSAGE_HEADER_LEN + len);
            th_dtls_message_fragment(record + TH_DTLS_RECORD_HEADER_LEN, message, offset, len);
            deliver(dtls, record, TH_DTLS_MESSAGE_HEADER_LEN + len);
            offset += len;
        } while (offset < message->len);
    }
}

/*
 * The peer's ChangeCipherSpec is not authenticated, so it is ignored. OpenSSL is given this one in
 * its place when the first authentic record arrives.
 */
static void deliver_change_cipher_spec(struct th_dtls *dtls)
{
    uint8_t record[TH_DTLS_RECORD_HEADER_LEN + 1] = {[TH_DTLS_RECORD_HEADER_LEN] = SSL3_MT_CCS};
    th_dtls_record_header(record, SSL3_RT_CHANGE_CIPHER_SPEC, dtls->plain_records++, 1);
    deliver(dtls, record, 1);
}

/* Whether the flight is the one last refused, and has been coming for long enough. */
static bool is_persistent(struct th_dtls *dtls, size_t count, uint64_t now_us)
{
    uint8_t digest[SHA256_DIGEST_LENGTH] = {0};
    BIO *flight = BIO_new(BIO_s_mem());
    if (flight && th_dtls_flight_write(&dtls->awaited, count, flight)) {
        char *data;
        size_t len = (size_t)BIO_get_mem_data(flight, &data);
        SHA256((const uint8_t *)data, len, digest);
    }
    BIO_free(flight);
    if (memcmp(digest, dtls->refused.digest, sizeof(digest)) != 0) {
        memcpy(dtls->refused.digest, digest, sizeof(digest));
        dtls->refused.digest_us = now_us;
    }
    return now_us - dtls->refused.digest_us >= PERSISTENT_US;
}

/* Nothing signs a ClientHello, so one that OpenSSL refuses is forgotten and draws no alert. */
static bool take_client_hello(struct th_dtls *dtls, bool persistent)
{
    if (!begin(dtls)) {
        fail(dtls);
        return true;
    }
    th_dtls_flight_reset(&dtls->server_flight, TH_DTLS_SERVER_FLIGHT, 0);
    dtls->withholds_alerts = !persistent;
    deliver_messages(dtls, 1);
    dtls->withholds_alerts = false;
    if (!persistent && !th_dtls_flight_count(&dtls->server_flight)) {
        SSL_free(dtls->ssl);
        dtls->ssl = NULL;
        dtls->last_problem = dtls->failure;
        dtls->failure = NULL;
        dtls->state = TH_DTLS_HANDSHAKING;
        return false;
    }
    dtls->client_hello = dtls->awaited;
    dtls->awaited = (struct th_dtls_flight){.kind = TH_DTLS_CLIENT_FLIGHT, .first = 1};
    return true;
}

static void forget_flights(struct th_dtls *dtls)
{
    th_dtls_flight_reset(&dtls->awaited, TH_DTLS_NO_FLIGHT, 0);
    th_dtls_flight_reset(&dtls->client_hello, TH_DTLS_NO_FLIGHT, 0);
    th_dtls_flight_reset(&dtls->server_flight, TH_DTLS_NO_FLIGHT, 0);
}

/*
 * A persistent flight goes to OpenSSL even without a valid signature, so that OpenSSL tells the
 * peer what is wrong.
 */
static bool take_signed_flight(struct th_dtls *dtls, size_t count, bool persistent)
{
    if (!persistent &&
        !(dtls->is_client ? th_dtls_server_flight_signed(&dtls->awaited, dtls->ssl)
                          : th_dtls_client_flight_signed(&dtls->awaited, &dtls->client_hello,
                                                         &dtls->server_flight))) {
        dtls->last_problem = "a flight was not signed with a certificate";
        return false;
    }
    deliver_messages(dtls, count);
    forget_flights(dtls);
    if (is_open(dtls) && !th_dtls_read_key_derive(&dtls->read_key, dtls->ssl))
        fail(dtls);
    return true;
}

/* Returns false if the awaited flight is whole and is refused. */
static bool take_flight(struct th_dtls *dtls, uint64_t now_us)
{
    size_t count = th_dtls_flight_count(&dtls->awaited);
    if (!count)
        return true;
    if (!dtls->refused.count)
        dtls->refused.first_us = now_us;
    if (dtls->refused.count >=
        REFUSALS_BURST + (now_us - dtls->refused.first_us) / REFUSAL_INTERVAL_US)
        return false;
    bool persistent = is_persistent(dtls, count, now_us);
    bool taken = dtls->awaited.kind == TH_DTLS_CLIENT_HELLO
                     ? take_client_hello(dtls, persistent)
                     : take_signed_flight(dtls, count, persistent);
    dtls->refused.count += !taken;
    /*
     * A refused flight that has a signature is kept, since some fragments may be the peer's and the
     * rest may yet be replaced. One that is too short to have a signature is forgotten.
     */
    if (!taken && count < SIGNED_FLIGHT_MIN)
        th_dtls_flight_reset(&dtls->awaited, dtls->awaited.kind, dtls->awaited.first);
    return taken;
}

static enum th_webrtc_drop receive_plain(struct th_dtls *dtls, const struct th_dtls_record *record)
{
    if (dtls->state != TH_DTLS_HANDSHAKING)
        return TH_WEBRTC_DROP_DTLS_UNEXPECTED;
    if (record->type == SSL3_RT_ALERT && record->len == 2)
        dtls->last_problem = SSL_alert_desc_string_long(record->body[1]);
    bool expected = record->type == SSL3_RT_HANDSHAKE
                        ? th_dtls_flight_add(&dtls->awaited, record)
                        : record->type == SSL3_RT_CHANGE_CIPHER_SPEC && dtls->read_key.cipher;
    return expected ? TH_WEBRTC_ACCEPTED : TH_WEBRTC_DROP_DTLS_UNEXPECTED;
}

static enum th_webrtc_drop receive_sealed(struct th_dtls *dtls, const struct th_dtls_record *record)
{
    if (record->epoch != 1 || !th_dtls_record_authentic(record, &dtls->read_key))
        return TH_WEBRTC_DROP_DTLS_AUTH;
    /* A record that a later one has overtaken no longer matters, so no replay window is needed. */
    if (record->sequence < dtls->next_sequence)
        return TH_WEBRTC_DROP_DTLS_REPLAY;
    if (dtls->next_sequence == 0)
        deliver_change_cipher_spec(dtls);
    dtls->next_sequence = record->sequence + 1;
    deliver(dtls, record->header, record->len);
    return TH_WEBRTC_ACCEPTED;
}

enum th_webrtc_drop th_dtls_receive(struct th_dtls *dtls, const uint8_t *data, size_t len,
                                    uint64_t now_us)
{
    if (!dtls->is_client && !dtls->ssl)
        dtls->awaited.kind = TH_DTLS_CLIENT_HELLO;
    enum th_webrtc_drop outcome = TH_WEBRTC_DROP_BAD_DTLS;
    bool refused = false;
    for (struct th_dtls_record record;
         is_open(dtls) && th_dtls_record_next(&record, &data, &len);) {
        enum th_webrtc_drop result =
            record.epoch ? receive_sealed(dtls, &record) : receive_plain(dtls, &record);
        if (result == TH_WEBRTC_ACCEPTED && !record.epoch)
            refused = !take_flight(dtls, now_us);
        if (outcome != TH_WEBRTC_ACCEPTED)
            outcome = result;
    }
    /* The thread's queue of errors is shared with the TLS listeners. */
    ERR_clear_error();
    return refused ? TH_WEBRTC_DROP_DTLS_AUTH : outcome;
}

void th_dtls_start(struct th_dtls *dtls)
{
    if (!dtls->is_client || dtls->ssl || !is_open(dtls))
        return;
    ERR_clear_error();
    th_dtls_flight_reset(&dtls->awaited, TH_DTLS_SERVER_FLIGHT, 0);
    if (begin(dtls))
        read_records(dtls);
    else
        fail(dtls);
    ERR_clear_error();
}

void th_dtls_retransmit(struct th_dtls *dtls)
{
    if (!dtls->ssl || !is_open(dtls))
        return;
    /* A request for a cookie is unsigned, so it is heeded only if no ServerHello came instead. */
    if (th_dtls_flight_has_cookie(&dtls->awaited)) {
        deliver_messages(dtls, 1);
        th_dtls_flight_reset(&dtls->awaited, TH_DTLS_SERVER_FLIGHT, dtls->awaited.first + 1);
    } else if (DTLSv1_handle_timeout(dtls->ssl) < 0) {
        fail(dtls);
    }
    ERR_clear_error();
}

bool th_dtls_timeout(struct th_dtls *dtls, struct timeval *wait)
{
    return dtls->ssl && is_open(dtls) && DTLSv1_get_timeout(dtls->ssl, wait) == 1;
}

enum th_suite th_dtls_export(struct th_dtls *dtls, struct th_dtls_keys *rx, struct th_dtls_keys *tx)
{
    struct th_dtls_keys *client = dtls->is_client ? tx : rx;
    struct th_dtls_keys *server = dtls->is_client ? rx : tx;
    const SRTP_PROTECTION_PROFILE *profile = SSL_get_selected_srtp_profile(dtls->ssl);
    if (!profile)
        return TH_SUITE_NONE;
    enum th_suite suite = th_suite_from_dtls_profile((uint16_t)profile->id);
    uint8_t material[TH_DTLS_MATERIAL_MAX];
    size_t len = th_dtls_material_len(suite);
    bool exported = SSL_export_keying_material(dtls->ssl, material, len, TH_DTLS_EXPORTER_LABEL,
                                               strlen(TH_DTLS_EXPORTER_LABEL), NULL, 0, 0) == 1 &&
                    th_dtls_split(suite, material, len, client, server) == 0;
    explicit_bzero(material, sizeof(material));
    return exported ? suite : TH_SUITE_NONE;
}

void th_dtls_close(struct th_dtls *dtls)
{
    if (dtls->ssl && dtls->state != TH_DTLS_FAILED && SSL_is_init_finished(dtls->ssl))
        SSL_shutdown(dtls->ssl);
    SSL_free(dtls->ssl);
    dtls->ssl = NULL;
    forget_flights(dtls);
    explicit_bzero(&dtls->read_key, sizeof(dtls->read_key));
    dtls->state = TH_DTLS_CLOSED;
    ERR_clear_error();
}
