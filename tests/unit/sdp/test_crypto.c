/* a=crypto (RFC 4568). Every key here is the bytes 0, 1, 2 and so on. */
#include <twinhop/sdes.h>

#include "describe.h"

#define LINE HEAD SRTP "a=crypto:1 "
#define CM "AES_CM_128_HMAC_SHA1_80 inline:" KEY30
#define DOUBLE "DOUBLE_AEAD_AES_128_GCM_AEAD_AES_128_GCM inline:"
#define KEY28 "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGw"
#define KEY56 KEY30 "Hh8gISIjJCUmJygpKissLS4vMDEyMzQ1Njc="

static void usable_lines(void)
{
    static const struct {
        const char *text;
        enum th_suite suite;
        size_t key_len;
        uint64_t lifetime;
    } cases[] = {
        {LINE CM, TH_AES_CM_128_HMAC_SHA1_80, 30, 0},
        {LINE CM "|2^48", TH_AES_CM_128_HMAC_SHA1_80, 30, 1ULL << 48},
        {LINE CM "|1000 WSH=64 -X KDR=0 FEC_ORDER=FEC_SRTP", TH_AES_CM_128_HMAC_SHA1_80, 30, 1000},
        {LINE "AEAD_AES_128_GCM inline:" KEY28 "==", TH_AEAD_AES_128_GCM, 28, 0},
        {LINE "aead_aes_128_gcm\tINLINE:" KEY28, TH_AEAD_AES_128_GCM, 28, 0},
        {LINE DOUBLE KEY28, TH_DOUBLE_AEAD_AES_128_GCM, 28, 0},
        {LINE DOUBLE KEY56, TH_DOUBLE_AEAD_AES_128_GCM, 56, 0},
        {LINE CM "|1:4\na=crypto:2 " CM, TH_AES_CM_128_HMAC_SHA1_80, 30, 0},
    };
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        struct th_sdp *sdp = parsed(cases[i].text);
        const struct th_sdp_crypto *crypto;
        CU_ASSERT_FATAL(th_sdp_select_crypto(sdp->media, &crypto, NULL) == 0);
        CU_ASSERT(crypto->suite == cases[i].suite && crypto->lifetime == cases[i].lifetime);
        CU_ASSERT(crypto->key_len == cases[i].key_len && strlen(crypto->key_base64) % 4 == 0);
        CU_ASSERT_EQUAL(crypto->tag, crypto->line - 6);
        for (size_t j = 0; j < crypto->key_len; j++)
            CU_ASSERT_EQUAL(crypto->key[j], j);
        th_sdp_free(sdp);
    }
}

static void refusals_name_the_cause_and_never_the_key(void)
{
    static const char *const cases[][2] = {
        {LINE "F8_128_HMAC_SHA1_80 inline:" KEY30, "F8_128_HMAC_SHA1_80 is not supported"},
        {LINE KEY30 " x", "suite is unknown"},
        {LINE "AEAD_AES_128_GCM_inline:" KEY30 " x", "suite is unknown"},
        {LINE "AEAD_AES_128_GCM inline:" KEY30, "30 bytes; the suite takes 28"},
        {LINE "AEAD_AES_128_GCM inline:" KEY56, "56 bytes"},
        {LINE "AEAD_AES_128_GCM inline:" KEY56 "A", "not base64"},
        {LINE "AEAD_AES_128_GCM " KEY28, "only inline:"},
        {LINE CM "|2^20|1:32", "MKI"},
        {LINE CM "|1:4", "MKI"},
        {LINE CM ";inline:" KEY30, "several keys"},
        {LINE CM "|2^49", "lifetime"},
        {LINE CM "|0", "lifetime"},
        {LINE CM " KDR=1", "KDR is not"},
        {LINE CM " UNENCRYPTED_SRTP", "UNENCRYPTED_SRTP is not"},
        {LINE CM " UNENCRYPTED_SRTCP", "UNENCRYPTED_SRTCP is not"},
        {LINE CM " UNAUTHENTICATED_SRTP", "UNAUTHENTICATED_SRTP is not"},
        {LINE CM " FEC_ORDER=SRTP_FEC", "FEC_ORDER is not"},
        {LINE CM " FEC_KEY=inline:" KEY30, "FEC_KEY is not"},
        {LINE CM " " KEY30, "session parameter is unknown"},
        {HEAD "\n" SRTP, "no a=crypto"},
    };
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        struct th_sdp *sdp = parsed(cases[i][0]);
        const struct th_sdp_crypto *crypto;
        struct th_sdp_error error = {0};
        CU_ASSERT(th_sdp_select_crypto(sdp->media, &crypto, &error) == -EINVAL && !crypto);
        CU_ASSERT(names(&error, 7, cases[i][1]) && !strstr(error.message, "AAEC"));
        CU_ASSERT(!sdp->media->cryptos || !sdp->media->cryptos->key);
        th_sdp_free(sdp);
    }
}

static void one_key_with_an_mki(void)
{
    static const struct {
        const char *text;
        uint32_t tag;
        uint64_t lifetime;
        size_t len;
        char bytes[TH_SDES_MKI_MAX];
    } cases[] = {
        {LINE CM "|2^31|1:1", 1, 1U << 31, 1, "\1"},
        {LINE CM "|1066:4", 1, 0, 4, "\0\0\x04\x2a"},
        {LINE CM "||255:1 WSH=128", 1, 0, 1, "\xff"},
        {LINE CM "|9223372036854775807:9", 1, 0, 9, "\0\x7f\xff\xff\xff\xff\xff\xff\xff"},
        {LINE CM "|0:16", 1, 0, 16, ""},
        {LINE CM " FEC_ORDER=SRTP_FEC FEC_KEY=inline:" KEY30, 1, 0, 0, ""},
        {LINE CM "|1:1;inline:" KEY30 "|2:1\na=crypto:2 " CM "|3:1", 2, 0, 1, "\3"},
        {LINE CM "|1:1 UNENCRYPTED_SRTCP\na=crypto:2 " CM "|3:1", 2, 0, 1, "\3"},
        {LINE CM "|2^31|1:1\na=crypto:2 " CM "|2^31", 2, 1U << 31, 0, ""},
    };
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        struct th_sdp *sdp = parsed(cases[i].text);
        const struct th_sdp_crypto *crypto;
        struct th_sdes_mki mki;
        CU_ASSERT_FATAL(th_sdes_select(sdp->media, &crypto, &mki, NULL) == 0);
        CU_ASSERT(crypto->tag == cases[i].tag && crypto->lifetime == cases[i].lifetime);
        CU_ASSERT(!crypto->refusal && crypto->key_len == 30 && crypto->key[29] == 29);
        CU_ASSERT(mki.len == cases[i].len && !memcmp(mki.bytes, cases[i].bytes, sizeof(mki.bytes)));
        th_sdp_free(sdp);
    }
}

static void what_an_mki_does_not_excuse(void)
{
    static const char *const cases[][2] = {
        {LINE CM "|2^20|1:17", "1 to 16 bytes"},
        {LINE CM "|1:0", "1 to 16 bytes"},
        {LINE CM "|2^20|1", "1 to 16 bytes"},
        {LINE CM "|1:1|2^20", "lifetime"},
        {LINE CM "|2^20|1:1|1:1", "1 to 16 bytes"},
        {LINE CM "|256:1", "fits its length"},
        {LINE CM "|18446744073709551616:16", "fits its length"},
        {LINE CM "|:1", "fits its length"},
        {LINE CM "|1:1;inline:" KEY30 "|2:1", "several keys"},
        {LINE CM "|1:1 KDR=1", "KDR is not"},
        {HEAD "m=audio 9 RTP/SAVP 96\na=crypto:1 " CM "|1:1 FEC_ORDER=SRTP_FEC\n"
              "a=rtpmap:96 ulpfec/8000",
         "FEC_ORDER is not"},
        {HEAD "\n" SRTP, "no a=crypto"},
    };
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        struct th_sdp *sdp = parsed(cases[i][0]);
        const struct th_sdp_crypto *crypto;
        struct th_sdes_mki mki;
        struct th_sdp_error error = {0};
        CU_ASSERT(th_sdes_select(sdp->media, &crypto, &mki, &error) == -EINVAL && !crypto);
        CU_ASSERT(names(&error, 7, cases[i][1]) && !strstr(error.message, "AAEC"));
        th_sdp_free(sdp);
    }
}

static void malformed_lines_fail_the_description(void)
{
    CU_ASSERT(refused(HEAD "a=crypto:1 " CM, 6, "belongs in a media section"));
    CU_ASSERT(refused(HEAD SRTP "a=crypto:" CM, 7, "numeric tag"));
    CU_ASSERT(refused(LINE CM "\na=crypto:1 " CM, 8, "tag is already used"));
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(usable_lines),
        UNIT_TEST(refusals_name_the_cause_and_never_the_key),
        UNIT_TEST(one_key_with_an_mki),
        UNIT_TEST(what_an_mki_does_not_excuse),
        UNIT_TEST(malformed_lines_fail_the_description),
        CU_TEST_INFO_NULL,
    };
    return unit_run("sdp-crypto", tests);
}
