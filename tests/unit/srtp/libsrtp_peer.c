#include "libsrtp_peer.h"

static void choose_policy(srtp_policy_t *policy, enum th_suite suite)
{
    if (suite == CM)
        srtp_crypto_policy_set_rtp_default(&policy->rtp);
    else if (suite == TH_AES_CM_128_HMAC_SHA1_32)
        srtp_crypto_policy_set_aes_cm_128_hmac_sha1_32(&policy->rtp);
    else if (th_suite_master_len(suite) == 28)
        srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy->rtp);
    else
        srtp_crypto_policy_set_aes_gcm_256_16_auth(&policy->rtp);
    policy->rtcp = policy->rtp;
    if (suite == TH_AES_CM_128_HMAC_SHA1_32)
        srtp_crypto_policy_set_rtcp_default(&policy->rtcp);
}

static srtp_t create(const struct th_session_config *config, bool inner, srtp_ssrc_type_t direction,
                     const uint8_t *mki, size_t mki_len)
{
    /* libsrtp reads a 14-byte salt for RFC 6904 even under GCM. */
    uint8_t master[64] = {0};
    memcpy(master, inner ? config->inner_key : config->key, config->key_len);
    int ids[8];
    srtp_policy_t policy = {.ssrc.type = direction, .key = master, .window_size = 1024};
    for (size_t i = 0; !inner && i < config->encrypted_id_count; i++) {
        ids[policy.enc_xtn_hdr_count++] = config->encrypted_ids[i];
        policy.enc_xtn_hdr = ids;
    }
    srtp_master_key_t with_mki = {master, (uint8_t *)mki, (unsigned)mki_len};
    srtp_master_key_t *keys[] = {&with_mki};
    if (mki) {
        policy.key = NULL;
        policy.keys = keys;
        policy.num_master_keys = 1;
    }
    choose_policy(&policy, config->suite);
    srtp_t session = NULL;
    CU_ASSERT_EQUAL_FATAL(srtp_create(&session, &policy), srtp_err_status_ok);
    return session;
}

srtp_t peer(const struct th_session_config *config, bool inner, srtp_ssrc_type_t direction)
{
    return create(config, inner, direction, NULL, 0);
}

srtp_t peer_with_mki(const struct th_session_config *config, srtp_ssrc_type_t direction,
                     const uint8_t *mki, size_t mki_len)
{
    return create(config, false, direction, mki, mki_len);
}

bool by_libsrtp(srtp_err_status_t (*call)(srtp_t, void *, int *), srtp_t session,
                struct th_packet *packet)
{
    int len = (int)packet->len;
    srtp_err_status_t status = call(session, packet->data, &len);
    packet->len = (size_t)len;
    return status == srtp_err_status_ok;
}

int run_with_libsrtp(int argc, char **argv, const char *name, const CU_TestInfo *tests)
{
    if (srtp_init() != srtp_err_status_ok)
        return 1;
    int status = run_on_driver(argc, argv, name, tests);
    srtp_shutdown();
    return status;
}
