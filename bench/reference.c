#include "reference.h"

#include <dlfcn.h>
#include <stdio.h>

#include "engine.h"
#include "srtp/ohb.h"
#include "traffic.h"

static void start(void)
{
    static bool started;
    if (!started && srtp_init() != srtp_err_status_ok)
        die("libsrtp does not start");
    started = true;
}

/* A handle finds symbols in the library's own dependencies only. */
static bool links_to(const char *symbol)
{
    void *library = dlopen("libsrtp2.so.1", RTLD_LAZY | RTLD_NOLOAD);
    bool found = library && dlsym(library, symbol);
    if (library)
        dlclose(library);
    return found;
}

bool reference_is_on_nss(void)
{
    return links_to("NSS_InitContext");
}

const char *reference_name(void)
{
    static char name[80];
    const char *back_end = links_to("EVP_CIPHER_CTX_new") ? "OpenSSL" : "an unknown back end";
    snprintf(name, sizeof(name), "%s on %s", srtp_get_version_string(),
             reference_is_on_nss() ? "NSS (its slow back end)" : back_end);
    return name;
}

static srtp_profile_t profile_of(enum th_suite suite)
{
    if (!th_suite_is_double(suite))
        return (srtp_profile_t)suite;
    return suite == TH_DOUBLE_AEAD_AES_128_GCM ? srtp_profile_aead_aes_128_gcm
                                               : srtp_profile_aead_aes_256_gcm;
}

srtp_t reference_session(const struct workload *workload, unsigned peer, enum direction direction,
                         const uint32_t *ssrcs, unsigned count)
{
    start();
    uint8_t key[TH_MASTER_MAX];
    peer_key(key, peer, direction);
    int ids[] = {EXTENSION_ID};
    srtp_policy_t policy = {.ssrc.type = ssrc_any_outbound, .key = key};
    if (workload->privacy == PRIVACY_RFC6904) {
        policy.enc_xtn_hdr = ids;
        policy.enc_xtn_hdr_count = 1;
    }
    srtp_t session = NULL;
    srtp_profile_t profile = profile_of(workload->suite);
    int failed = srtp_crypto_policy_set_from_profile_for_rtp(&policy.rtp, profile) ||
                 srtp_crypto_policy_set_from_profile_for_rtcp(&policy.rtcp, profile) ||
                 srtp_create(&session, ssrcs ? NULL : &policy);
    for (unsigned i = 0; !failed && i < count; i++) {
        policy.ssrc = (srtp_ssrc_t){ssrc_specific, ssrcs[i]};
        policy.window_size = 1024;
        failed = srtp_add_stream(session, &policy);
    }
    if (failed)
        die("libsrtp refuses %s", th_suite_name(workload->suite));
    return session;
}

/* Returns the opened length, or 0. libsrtp has no Cryptex before 2.8, so that is left to us. */
static size_t open_outer(const struct workload *workload, unsigned subscriber, uint8_t *datagram,
                         size_t len, uint64_t index)
{
    if (workload->privacy == PRIVACY_CRYPTEX) {
        struct th_batch batch;
        struct th_layer layer;
        enum th_status status = TH_OK;
        th_batch_init(&batch, new_crypto("openssl"));
        init_layer(&layer, batch.crypto, workload, subscriber, FROM_RELAY);
        th_batch_add_open(&batch, &layer, datagram, len, HEADER_LEN, datagram, index, &status);
        th_batch_open(&batch);
        th_crypto_free(batch.crypto);
        return status == TH_OK ? len - layer.tag_len : 0;
    }
    uint32_t ssrc = th_rtp_ssrc(datagram);
    srtp_t session = reference_session(workload, subscriber, FROM_RELAY, &ssrc, 1);
    int opened = (int)len;
    if (srtp_set_stream_roc(session, ssrc, (uint32_t)(index >> 16)) ||
        srtp_unprotect(session, datagram, &opened))
        opened = 0;
    /* NSS unloads itself with its last session, and takes milliseconds to load again. */
    static srtp_t last;
    if (last)
        srtp_dealloc(last);
    last = session;
    return (size_t)opened;
}

void reference_check(const struct workload *workload, unsigned subscriber, uint8_t *datagram,
                     size_t len)
{
    uint32_t ssrc = th_rtp_ssrc(datagram);
    uint32_t count = th_rtp_timestamp(datagram);
    if (peer_of(ssrc) == subscriber ||
        peer_of(ssrc) / workload->room_size != subscriber / workload->room_size)
        die("SSRC %#x went to peer %u, who does not subscribe to it", ssrc, subscriber);

    uint8_t expected[DATAGRAM_ROOM];
    size_t payload_len = workload_sealed_len(workload, ssrc % 2, 0);
    traffic_payload(expected, payload_len, ssrc, count);
    th_store16(expected + payload_len, (uint16_t)(FIRST_SEQ + count));
    expected[payload_len + 2] = TH_OHB_SEQ;
    payload_len = workload_sealed_len(workload, ssrc % 2, 3);
    if (th_rtp_seq(datagram) != (uint16_t)count ||
        open_outer(workload, subscriber, datagram, len, count) != HEADER_LEN + payload_len ||
        memcmp(datagram + HEADER_LEN, expected, payload_len) != 0)
        die("packet %u of SSRC %#x reached peer %u wrong", count, ssrc, subscriber);
}
