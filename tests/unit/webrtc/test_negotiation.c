/* The choice of codecs, and the answer and peer for a browser's real offer. */
#include "control/config/file.h"
#include "control/webrtc/negotiation/negotiation.h"
#include "unit.h"

#define H264(type, mode, profile)     \
    "a=rtpmap:" #type " H264/90000\n" \
    "a=fmtp:" #type " packetization-mode=" #mode "; profile-level-id=" #profile "\n"
#define VP9(type, profile) \
    "a=rtpmap:" #type " VP9/90000\na=fmtp:" #type " profile-id=" #profile "\n"
#define AV1(type, profile) \
    "a=rtpmap:" #type " AV1/90000\na=fmtp:" #type " level-idx=5;profile=" #profile "\n"
#define BARE(type) "a=rtpmap:" #type " h264/90000\n"

/* Returns the chosen payload type, or -1. */
static int choose(const char *types, const char *lines, const struct th_format *wanted,
                  struct th_format *format)
{
    char text[1024];
    snprintf(text, sizeof(text),
             "v=0\no=- 1 1 IN IP4 0.0.0.0\ns=-\nt=0 0\nm=video 9 UDP/TLS/RTP/SAVPF %s\n%s", types,
             lines);
    struct th_sdp *sdp;
    CU_ASSERT_FATAL(th_sdp_parse(&sdp, text, strlen(text), NULL) == 0);
    const struct th_sdp_codec *codec = th_codec_choose(sdp->media, wanted, format);
    int type = codec ? codec->payload_type : -1;
    th_sdp_free(sdp);
    return type;
}

static void a_publisher_gets_its_first_codec_in_the_most_common_form(void)
{
    static const char lines[] =
        "a=rtpmap:45 AV1/90000\na=rtpmap:96 vp8/90000\n"
        "a=rtpmap:70 VP8/90000\n" H264(100, 0, 42e01f) H264(101, 1, 4d001f) H264(102, 1, 42e01f);
    struct th_format format;
    CU_ASSERT_EQUAL(choose("45 70 96 100 101 102", lines, NULL, &format), 96);
    CU_ASSERT_EQUAL(choose("45 100 96 70 101 102", lines, NULL, &format), 102);
    CU_ASSERT_EQUAL(choose("45", "a=rtpmap:45 H265/90000\n", NULL, &format), -1);
    CU_ASSERT_EQUAL(choose("97 45 98", VP9(97, 2) AV1(45, 0) VP9(98, 0), NULL, &format), 98);
    CU_ASSERT_EQUAL(choose("47 98 45", AV1(47, 1) VP9(98, 0) AV1(45, 0), NULL, &format), 45);
}

static void a_viewer_gets_a_form_that_it_can_decode(void)
{
    static const struct {
        const char *sent;
        const char *offered;
        int chosen;
    } cases[] = {
        {H264(96, 1, 42e01f), H264(97, 1, 42001f) H264(98, 1, 42e034), 98},
        {H264(96, 1, 42e01f), H264(97, 0, 42e01f) H264(98, 1, 640c1f), 98},
        /* A profile that surely covers the stream's comes before one that is likely to. */
        {H264(96, 1, 4d001f), H264(97, 1, 42e01f) H264(98, 1, 64001f), 98},
        {H264(96, 1, 64001f), H264(97, 1, 4d001f) H264(98, 1, f4001f), 98},
        {H264(96, 1, 42001f), H264(97, 1, 42e01f) H264(98, 1, 42001f), 98},
        {H264(96, 1, 4d801f), H264(97, 1, 64001f) H264(98, 1, 42e01f), 98},
        {H264(96, 1, 42001f), H264(97, 0, 42001f) H264(98, 1, 42e01f), 98},
        {H264(96, 1, 64001f), H264(97, 1, 42e01f), 97},
        {H264(96, 1, 6e001f), H264(97, 1, 42e01f) H264(98, 1, 64001f), -1},
        {H264(96, 1, 7a001f), H264(97, 1, 6e001f) H264(98, 1, f4001f), 98},
        {H264(96, 1, f4001f), H264(97, 1, 42e01f) BARE(98), 98},
        /* Levels refuse nothing. */
        {H264(96, 1, 42e033), H264(97, 1, 42e00a), 97},
        {H264(96, 1, 42e028), H264(97, 1, 42e01f) H264(98, 1, 42e034), 98},
        /* Packetization modes. */
        {H264(96, 1, 42e01f), H264(97, 0, 42e01f) H264(98, 2, 42e01f), -1},
        {H264(96, 0, 42e01f), H264(97, 2, 42e01f) H264(98, 1, 42e01f), 98},
        {H264(96, 0, 42e01f), H264(97, 1, 42e01f) H264(98, 0, 42e01f), 98},
        {H264(96, 2, 42e01f), H264(97, 1, 42e01f) BARE(98), -1},
        /* Parameters that are missing, malformed or oddly written. */
        {H264(96, 1, 42e01f), BARE(97), 97},
        {H264(96, 1, 42e01f), BARE(97) H264(98, 1, 42e01f), 98},
        {H264(96, 1, 42e01f), BARE(97) "a=fmtp:97 profile-level-id=42e01f\n", 97},
        {BARE(96), H264(97, 0, 42e01f) H264(98, 1, 42e01f), 98},
        {H264(96, 1, 422001f), H264(97, 1, 42e01f), 97},
        {H264(96, 1, 42e01f), BARE(97) "a=fmtp:97 x=1; Packetization-Mode = 0\n", -1},
        {"a=rtpmap:96 VP8/90000\n", H264(97, 1, 42e01f) "a=rtpmap:98 VP9/90000\n", -1},
        /* VP9 needs its own profile, and AV1 that or a higher one. */
        {VP9(96, 0), VP9(97, 2) "a=rtpmap:98 VP9/90000\n", 98},
        {VP9(96, 1), VP9(97, 0) VP9(98, 3), -1},
        {AV1(96, 0), AV1(97, 1) AV1(98, 0), 98},
        {AV1(96, 1), AV1(97, 0) AV1(98, 2), 98},
        {AV1(96, 1), AV1(97, 0) VP9(98, 1), -1},
    };
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        struct th_format sent;
        struct th_format taken;
        CU_ASSERT_EQUAL(choose("96", cases[i].sent, NULL, &sent), 96);
        CU_ASSERT_EQUAL(choose("97 98", cases[i].offered, &sent, &taken), cases[i].chosen);
    }
}

static struct th_sdp *chromium_offer(void)
{
    struct th_file file;
    CU_ASSERT_FATAL(th_file_read(&file, TH_VECTORS "/sdp/chromium.sdp", TH_SDP_TEXT_MAX) == 0);
    struct th_sdp *offer;
    CU_ASSERT_FATAL(th_sdp_parse(&offer, file.text, strlen(file.text), NULL) == 0);
    th_file_wipe(&file);
    return offer;
}

static void chromiums_offer_becomes_a_peer(void)
{
    struct th_address candidates[TH_FAMILIES];
    th_address_parse(&candidates[TH_IPV4], "192.0.2.1:5004");
    th_address_parse(&candidates[TH_IPV6], "[2001:db8::1]:5004");
    const struct th_local_side local = {candidates, "ufrag", "0123456789012345678901",
                                        (uint8_t[SHA256_DIGEST_LENGTH]){0}};
    struct th_sdp *offer = chromium_offer();
    struct th_sdp *answer;
    struct th_negotiation negotiation;
    struct th_error error;
    json_t *peer;
    CU_ASSERT_FATAL(th_negotiate(&negotiation, offer, NULL, &error) == 0);
    CU_ASSERT_FATAL(th_negotiation_answer(&answer, &negotiation, offer, &local, &error) == 0);
    CU_ASSERT(th_sdp_check_answer(offer, answer, NULL) == 0 && answer->ice_lite);
    CU_ASSERT(answer->media->setup == TH_SDP_SETUP_PASSIVE);
    CU_ASSERT_STRING_EQUAL(answer->media->candidates->next->address, "2001:db8::1");
    const struct th_sdp_media *data_channel = answer->media->next->next;
    CU_ASSERT(data_channel->rejected && !data_channel->bundle && answer->media->next->bundle);

    CU_ASSERT_FATAL(th_negotiation_peer(&peer, &negotiation, answer, &error) == 0);
    json_t *streams =
        json_loads("[{\"ssrc\": 1680145132, \"kind\": \"audio\", \"nack\": true,"
                   "  \"feedback\": [\"transport-cc\"]},"
                   " {\"ssrc\": 1371072138, \"kind\": \"video\", \"nack\": true,"
                   "  \"codec\": \"vp8\","
                   "  \"feedback\": [\"nack\", \"pli\", \"fir\", \"transport-cc\"],"
                   "  \"rtx\": {\"ssrc\": 3271424717, \"payload_types\": {\"96\": 97}}}]",
                   0, NULL);
    CU_ASSERT(json_equal(json_object_get(peer, "publish"), streams));
    CU_ASSERT_EQUAL(json_object_size(json_object_get(peer, "extensions")), 3);
    json_decref(streams);
    json_decref(peer);
    th_sdp_free(answer);
    th_sdp_free(offer);
}

int main(void)
{
    const CU_TestInfo tests[] = {
        UNIT_TEST(a_publisher_gets_its_first_codec_in_the_most_common_form),
        UNIT_TEST(a_viewer_gets_a_form_that_it_can_decode),
        UNIT_TEST(chromiums_offer_becomes_a_peer),
        CU_TEST_INFO_NULL,
    };
    return unit_run("webrtc-negotiation", tests);
}
