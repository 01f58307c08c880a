/* The files in tests/vectors/sdp are the output of Chromium 156, ffmpeg 5.1 and GStreamer 1.22. */
#include "describe.h"

static char text[TH_SDP_TEXT_MAX + 2];

static size_t load(const char *name)
{
    char path[4096];
    (void)snprintf(path, sizeof(path), "%s/sdp/%s.sdp", TH_VECTORS, name);
    FILE *file = fopen(path, "rb");
    if (!file)
        abort();
    size_t len = fread(text, 1, sizeof(text) - 1, file);
    (void)fclose(file);
    text[len] = '\0';
    return len;
}

static void check_chromium(void)
{
    struct th_sdp *sdp = parsed(text);
    const struct th_sdp_media *audio = sdp->media;
    const struct th_sdp_media *video = audio->next;
    const struct th_sdp_media *data = video->next;
    CU_ASSERT(same(audio->kind, "audio") && same(audio->mid, "0") && audio->port == 9);
    CU_ASSERT(audio->srtp && audio->rtcp_mux && audio->rtcp_rsize && audio->allow_mixed);
    CU_ASSERT(audio->direction == TH_SDP_SENDONLY && audio->setup == TH_SDP_SETUP_ACTPASS);
    CU_ASSERT(same(audio->ice_ufrag, "bkvI") && same(audio->ice_pwd, "QWEob/YjlKxQc+ocnVvv9PFN"));
    CU_ASSERT(same(audio->fingerprints->algorithm, "sha-256") && audio->fingerprints->len == 32);
    CU_ASSERT(audio->fingerprints->digest[0] == 0xa0 && audio->fingerprints->digest[31] == 0xcd);
    const struct th_sdp_codec *opus = audio->codecs;
    CU_ASSERT(opus->payload_type == 111 && same(opus->name, "opus") && opus->apt == -1);
    CU_ASSERT(opus->clock_rate == 48000 && opus->channels == 2);
    CU_ASSERT(same(opus->fmtp, "minptime=10;useinbandfec=1"));
    CU_ASSERT_EQUAL(opus->feedback, TH_SDP_FEEDBACK_TWCC);
    CU_ASSERT(video->codecs->feedback == 15 && video->codecs->next->apt == 96);
    CU_ASSERT_EQUAL(th_sdp_find_extension(video, "urn:ietf:params:rtp-hdrext:sdes:mid")->id, 4);
    const struct th_sdp_source *source = video->sources;
    CU_ASSERT(source->ssrc == 1371072138 && source->rtx->ssrc == 3271424717);
    CU_ASSERT(!source->repairs && source->rtx->repairs == source && !source->fec);
    CU_ASSERT(same(source->cname, "aWUvj6LNznDudXz6") && same(source->msid, video->msid));
    CU_ASSERT(!data->rtp && !data->next && same(data->formats, "webrtc-datachannel"));
    CU_ASSERT(same(th_sdp_find_attribute(data->attributes, "sctp-port"), "5000"));
    CU_ASSERT(audio->bundle == audio && video->bundle == audio && data->bundle == audio);
    th_sdp_free(sdp);
}

static void reads_chromium_with_either_line_end(void)
{
    load("chromium");
    check_chromium();
    char *out = text;
    for (const char *p = text; *p; p++) {
        if (*p != '\r')
            *out++ = *p;
    }
    out[-1] = '\0';
    check_chromium();
}

static void reads_ffmpeg(void)
{
    load("ffmpeg");
    struct th_sdp *sdp = parsed(text);
    const struct th_sdp_media *video = sdp->media;
    CU_ASSERT(video->port == 5004 && same(video->address, "127.0.0.1"));
    CU_ASSERT(video->rtp && !video->srtp && video->direction == TH_SDP_SENDRECV && !video->bundle);
    CU_ASSERT(same(video->codecs->name, "H264") && same(video->cryptos->key_base64, KEY30));
    const struct th_sdp_codec *pcmu = video->next->codecs;
    CU_ASSERT(same(pcmu->name, "PCMU") && pcmu->clock_rate == 8000);
    th_sdp_free(sdp);
}

static void reads_gstreamer(void)
{
    load("gstreamer");
    struct th_sdp *sdp = parsed(text);
    const struct th_sdp_media *audio = sdp->media->next;
    CU_ASSERT(sdp->media->sources->ssrc == 1111 && sdp->media->sources->rtx->ssrc == 1561443752);
    CU_ASSERT(audio->port == 0 && !audio->rejected && audio->bundle == sdp->media);
    CU_ASSERT(same(audio->codecs->name, "OPUS") && same(audio->mid, "audio1"));
    th_sdp_free(sdp);
}

static void sections_inherit(void)
{
    struct th_sdp *sdp =
        parsed("\xef\xbb\xbf" HEAD "a=ice-lite\na=recvonly\na=fingerprint:SHA-1 0a:FF\n"
               "a=group:LS a b\na=group:BUNDLE b a\n" SRTP "a=mid:a\n" SRTP
               "a=mid:b \nc=IN IP6 2001:db8::1/3\na=inactive\na=ice-ufrag:u\na=ice-pwd:p\n"
               "a=setup:passive\na=fingerprint:md5 01\nm=video 0/2 RTP/AVP 96 96\n");
    const struct th_sdp_media *a = sdp->media;
    const struct th_sdp_media *b = a->next;
    CU_ASSERT(sdp->ice_lite && a->direction == TH_SDP_RECVONLY && b->direction == TH_SDP_INACTIVE);
    CU_ASSERT(same(a->address, "192.0.2.1") && same(b->address, "2001:db8::1"));
    CU_ASSERT(a->bundle == b && same(a->ice_pwd, "p") && a->setup == TH_SDP_SETUP_PASSIVE);
    CU_ASSERT(same(a->fingerprints->algorithm, "sha-1") && a->fingerprints->digest[1] == 0xff);
    CU_ASSERT(same(b->fingerprints->algorithm, "md5") && !b->fingerprints->next);
    CU_ASSERT(b->next->rejected && !b->next->ice_pwd && !b->next->codecs->next);
    th_sdp_free(sdp);
}

static void reads_groups_feedback_and_candidates(void)
{
    struct th_sdp *sdp =
        parsed(HEAD "m=video 9 RTP/SAVPF 96 97\na=rtcp-fb:* nack pli\na=rtcp-fb:5 nack\n"
                    "a=rtpmap:5 x/1\na=fmtp:97 rtx-time=300; apt=96\n"
                    "a=ssrc-group:SIM 1 2 4294967295\na=ssrc-group:FEC-FR 2 7\n"
                    "a=candidate:f1 1 udp 2130706431 x.local 5004 typ srflx raddr 0.0.0.0\n");
    const struct th_sdp_media *media = sdp->media;
    CU_ASSERT(media->codecs->feedback == TH_SDP_FEEDBACK_PLI && !media->codecs->name);
    CU_ASSERT(media->codecs->next->feedback == TH_SDP_FEEDBACK_PLI);
    CU_ASSERT_EQUAL(media->codecs->next->apt, 96);
    const struct th_sdp_source_group *sim = media->source_groups;
    CU_ASSERT(same(sim->semantics, "SIM") && sim->count == 3 && sim->ssrcs[2] == UINT32_MAX);
    CU_ASSERT_EQUAL(media->sources->next->fec->ssrc, 7);
    const struct th_sdp_candidate *candidate = media->candidates;
    CU_ASSERT(same(candidate->foundation, "f1") && same(candidate->transport, "udp"));
    CU_ASSERT(same(candidate->address, "x.local") && same(candidate->type, "srflx"));
    CU_ASSERT(candidate->component == 1 && candidate->priority == 2130706431);
    CU_ASSERT_EQUAL(candidate->port, 5004);
    th_sdp_free(sdp);
}

struct fault {
    const char *text;
    unsigned line;
    const char *cause;
};

static void errors_name_the_line_and_cause(void)
{
    static const struct fault cases[] = {
        {"\n \n", 0, "empty"},
        {"{}", 1, "line 1: a description starts with v=0"},
        {HEAD HEAD, 6, "second description"},
        {HEAD "a", 6, "expected a letter"},
        {HEAD "a=x\ry", 6, "control character"},
        {HEAD "c=IN IP5 x", 6, "c=: expected IN"},
        {HEAD "m=audio 9 RTP/AVP", 6, "m=: expected a kind"},
        {HEAD "m=audio 65536 RTP/AVP 0", 6, "port"},
        {HEAD "m=audio 9 RTP/AVP 128", 6, "payload type"},
        {HEAD RTP "a=rtpmap:0 PCMU", 7, "a=rtpmap: expected NAME/RATE"},
        {HEAD RTP "a=rtpmap:0 PCMU/0", 7, "NAME/RATE"},
        {HEAD RTP "a=mid", 7, "a=mid: needs a value"},
        {HEAD "a=setup:server", 6, "actpass"},
        {HEAD RTP "a=mid:a\n" RTP "a=mid:a", 8, "same a=mid"},
    };
    for (size_t i = 0; i < UNIT_COUNT(cases); i++)
        CU_ASSERT(refused(cases[i].text, cases[i].line, cases[i].cause));
}

static void only_the_strict_reader_minds_a_faulty_optional_line(void)
{
    static const struct fault cases[] = {
        {HEAD RTP "a=rtcp-fb:x nack", 7, "payload type"},
        {HEAD RTP "a=fmtp:0 apt=-1", 7, "apt"},
        {HEAD RTP "a=ssrc:18446744073709551617 cname:x", 7, "SSRC"},
        {HEAD RTP "a=ssrc-group:FID", 7, "expected semantics"},
        {HEAD RTP "a=ssrc-group:FID 1 1", 7, "both a media and a repair"},
        {HEAD RTP "a=ssrc-group:FID 1 2\na=ssrc-group:FID 2 1", 8, "both a media and a repair"},
        {HEAD RTP "a=ssrc-group:FID 1 2\na=ssrc-group:FID 3 2", 8, "another FID pair"},
        {HEAD RTP "a=extmap:0 urn:a", 7, "the id must be"},
        {HEAD RTP "a=extmap:257 urn:a", 7, "the id must be"},
        {HEAD RTP "a=extmap:1/both urn:a", 7, "direction"},
        {HEAD RTP "a=extmap:1 urn:a\na=extmap:1 urn:b", 8, "id is already mapped"},
        {HEAD RTP "a=extmap:1 urn:a\na=extmap:2 urn:a", 8, "extension is already mapped"},
        {HEAD "a=extmap:1 urn:a\n" RTP "a=extmap:2 urn:b", 8, "both session and media"},
        {HEAD "a=fingerprint:sha-1 0A:F", 6, "hex bytes"},
        {HEAD "a=fingerprint:sha-1 0A-FF", 6, "hex bytes"},
        {HEAD RTP "a=candidate:1 1 udp 1 192.0.2.1 9", 7, "typ TYPE"},
        {HEAD "a=group:BUNDLE a\n" RTP, 6, "no section has"},
        {HEAD "a=group:BUNDLE a a\n" RTP "a=mid:a", 6, "already bundled"},
        {HEAD "a=group:BUNDLE a b\n" RTP "a=mid:a\na=extmap:1 urn:a\n" RTP
              "a=mid:b\na=extmap:1 urn:b",
         12, "means something else"},
        {HEAD "m=audio 9 RTP/AVP 0 101\na=rtpmap:101 telephone-event", 7, "NAME/RATE"},
        {HEAD RTP "a=msid:", 7, "needs a value"},
        {HEAD RTP "a=rtcp-mux:1", 7, "takes no value"},
    };
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        CU_ASSERT(refused_by(th_sdp_parse_strict, cases[i].text, cases[i].line, cases[i].cause));
        th_sdp_free(parsed(cases[i].text));
    }
}

static void a_skipped_line_leaves_nothing_behind(void)
{
    struct th_sdp *sdp =
        parsed(HEAD RTP "a=candidate:1 1 udp\na=fingerprint:sha-1 0\n"
                        "a=fingerprint:md5 01\na=ssrc:-5 cname:x\na=ssrc-group:FID 1 x\n"
                        "a=extmap:0 urn:a\na=extmap:1\na=fmtp:0 apt=x\n");
    const struct th_sdp_media *media = sdp->media;
    CU_ASSERT(!media->candidates && !media->sources && !media->source_groups && !media->extensions);
    CU_ASSERT(same(media->fingerprints->algorithm, "md5") && !media->fingerprints->next);
    CU_ASSERT_EQUAL(media->codecs->apt, -1);
    CU_ASSERT(same(th_sdp_find_attribute(media->attributes, "candidate"), "1 1 udp"));
    th_sdp_free(sdp);

    CU_ASSERT_EQUAL(th_sdp_parse(&sdp, HEAD RTP, sizeof(HEAD RTP), NULL), 0);
    th_sdp_free(sdp);
}

static void an_id_with_two_meanings_has_neither(void)
{
    struct th_sdp *sdp =
        parsed(HEAD "a=group:BUNDLE gone a b a\na=extmap:9 urn:all\n" RTP
                    "a=mid:a\na=extmap:1 urn:mid\na=extmap:1 urn:mid\na=extmap:2 urn:level\n" RTP
                    "a=mid:b\na=extmap:2 urn:time\na=extmap:3 urn:x\na=extmap:3 urn:y\n" RTP
                    "a=mid:alone\na=extmap:2 urn:other\n");
    const struct th_sdp_media *a = sdp->media;
    const struct th_sdp_media *b = a->next;
    CU_ASSERT(a->bundle == a && b->bundle == a && !b->next->bundle);
    CU_ASSERT(a->extensions->id == 1 && a->extensions->next->id == 9 && !a->extensions->next->next);
    CU_ASSERT(b->extensions->id == 9 && !b->extensions->next);
    CU_ASSERT_EQUAL(th_sdp_find_extension(b->next, "urn:other")->id, 2);
    th_sdp_free(sdp);
}

static int parse_status(size_t len, struct th_sdp_error *error)
{
    struct th_sdp *sdp;
    int status = th_sdp_parse(&sdp, text, len, error);
    CU_ASSERT_EQUAL(sdp != NULL, status == 0);
    th_sdp_free(sdp);
    return status;
}

static void limits_are_exact(void)
{
    static const struct {
        const char *start;
        const char *before; /* a running number */
        const char *after;
        unsigned line;
    } cases[] = {
        {HEAD, "m=audio ", " RTP/AVP 0\n", 70},
        {HEAD RTP, "a=ssrc:", " cname:x\n", 71},
        {HEAD RTP, "a=extmap:4096 urn:", "\n", 71},
        {HEAD RTP "a=ssrc-group:SIM", " ", "", 7},
    };
    struct th_sdp_error error;
    for (size_t i = 0; i < UNIT_COUNT(cases); i++) {
        int len = snprintf(text, 200, "%s", cases[i].start);
        for (int n = 1; n <= TH_SDP_LIST_MAX + 1; n++) {
            len += snprintf(text + len, 100, "%s%d%s", cases[i].before, n, cases[i].after);
            CU_ASSERT_EQUAL(parse_status(len, &error), n <= TH_SDP_LIST_MAX ? 0 : -E2BIG);
        }
        CU_ASSERT(names(&error, cases[i].line, "more than 64"));
    }
    memset(text, '\n', sizeof(text));
    memcpy(text, HEAD, sizeof(HEAD) - 1);
    CU_ASSERT_EQUAL(parse_status(TH_SDP_TEXT_MAX, NULL), 0);
    CU_ASSERT(parse_status(TH_SDP_TEXT_MAX + 1, &error) == -E2BIG && names(&error, 0, "262144"));
}

static void damaged_text_is_read_or_refused_without_its_key(void)
{
    static const char *const files[] = {"ffmpeg", "gstreamer", "chromium"};
    static const char noise[] = " \n:/|;=019a*\r";
    uint64_t seed = 1;
    for (size_t round = 0; round < 4500; round++) {
        size_t len = load(files[round % UNIT_COUNT(files)]);
        for (int i = 0; i < 3; i++)
            text[unit_random(&seed) % (len + 1)] = noise[unit_random(&seed) % sizeof(noise)];
        struct th_sdp_error error = {0};
        int status = parse_status(round % 2 ? len : unit_random(&seed) % (len + 1), &error);
        CU_ASSERT(status == 0 || (status == -EINVAL && error.message[0]));
        CU_ASSERT(!strstr(error.message, "AAEC") && !strstr(error.message, "Gxwd"));
    }
}

int main(void)
{
    static const CU_TestInfo tests[] = {
        UNIT_TEST(reads_chromium_with_either_line_end),
        UNIT_TEST(reads_ffmpeg),
        UNIT_TEST(reads_gstreamer),
        UNIT_TEST(sections_inherit),
        UNIT_TEST(reads_groups_feedback_and_candidates),
        UNIT_TEST(errors_name_the_line_and_cause),
        UNIT_TEST(only_the_strict_reader_minds_a_faulty_optional_line),
        UNIT_TEST(a_skipped_line_leaves_nothing_behind),
        UNIT_TEST(an_id_with_two_meanings_has_neither),
        UNIT_TEST(limits_are_exact),
        UNIT_TEST(damaged_text_is_read_or_refused_without_its_key),
        CU_TEST_INFO_NULL,
    };
    return unit_run("sdp-parse", tests);
}
