#include "control/webrtc/negotiation/codec.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

/* profile_idc (H.264 A.2) */
enum profile {
    BASELINE = 66,
    MAIN = 77,
    EXTENDED = 88,
    HIGH = 100,
    HIGH_10 = 110,
    HIGH_422 = 122,
    HIGH_444 = 244
};
#define OBEYS_BASELINE 0x80 /* constraint_set0_flag */
#define OBEYS_MAIN 0x40     /* constraint_set1_flag */
#define PROFILE_LEVEL_DIGITS 6

enum packetization_mode {
    SINGLE_NAL_UNIT,
    NON_INTERLEAVED,
    INTERLEAVED
};

/* How well one of a viewer's parameters suits the stream. */
enum fit {
    FIT_NONE,
    FIT_LIKELY,
    FIT_SURE,
    FIT_EXACT,
    FITS
};

#define MISMATCH(name) "the section cannot receive the " name " that is published"

static const char h264[] = "H264";
static const char vp9[] = "VP9";
static const char av1[] = "AV1";

static const struct {
    const char *kind;
    const char *name;
    uint32_t clock_rate;
    const char *mismatch;
    const char *key;
} served[] = {
    {"audio", "opus", 48000, MISMATCH("Opus"), NULL},
    {"video", "VP8", 90000, MISMATCH("VP8"), "vp8"},
    {"video", h264, 90000, MISMATCH("form of H.264"), "h264"},
    {"video", vp9, 90000, MISMATCH("profile of VP9"), "vp9"},
    {"video", av1, 90000, MISMATCH("profile of AV1"), "av1"},
};

/* RFC 5761 4 */
static bool is_usable_type(uint8_t type)
{
    return type < 64 || type > 95;
}

/* The value of a format parameter and what follows it, or "". */
static const char *parameter(const char *fmtp, const char *name)
{
    size_t len = strlen(name);
    for (const char *at = fmtp; at; at = strchr(at, ';')) {
        at += strspn(at, "; \t");
        if (strncasecmp(at, name, len) == 0 && at[len + strspn(at + len, " ")] == '=')
            return at + len + strspn(at + len, " =");
    }
    return "";
}

/*
 * The defaults of RFC 6184 do not apply, since clients that leave a parameter out, such as
 * GStreamer, mean that anything will do. One that is malformed says no more than that.
 */
static void read_h264(struct th_format *format, const char *fmtp)
{
    const char *mode = parameter(fmtp, "packetization-mode");
    format->packetization_mode = *mode >= '0' && *mode <= '2' ? *mode - '0' : TH_H264_UNSTATED;
    const char *digits = parameter(fmtp, "profile-level-id");
    format->profile = TH_H264_UNSTATED;
    if (strspn(digits, "0123456789abcdefABCDEF") != PROFILE_LEVEL_DIGITS)
        return;
    unsigned long id = strtoul(digits, NULL, 16);
    format->profile = (uint8_t)(id >> 16);
    format->constraints = (uint8_t)(id >> 8);
    format->level = (uint8_t)id;
}

/* VP9 and AV1 have profiles of one digit, and 0 is the default (RFC 9628 6). */
static void read_profile(struct th_format *format, const char *value)
{
    format->profile = *value >= '0' && *value <= '9' ? *value - '0' : 0;
}

static bool read_format(struct th_format *format, const char *kind,
                        const struct th_sdp_codec *codec)
{
    *format = (struct th_format){0};
    for (size_t i = 0; codec->name && i < sizeof(served) / sizeof(served[0]); i++) {
        if (strcmp(kind, served[i].kind) == 0 && strcasecmp(codec->name, served[i].name) == 0 &&
            codec->clock_rate == served[i].clock_rate)
            *format = (struct th_format){
                .name = served[i].name, .mismatch = served[i].mismatch, .key = served[i].key};
    }
    if (format->name == h264)
        read_h264(format, codec->fmtp);
    else if (format->name == vp9 || format->name == av1)
        read_profile(format,
                     parameter(codec->fmtp, format->name == vp9 ? "profile-id" : "profile"));
    return format->name && is_usable_type(codec->payload_type);
}

static bool obeys_main(const struct th_format *format)
{
    return format->profile == MAIN || format->constraints & OBEYS_MAIN;
}

/*
 * Every H.264 decoder in WebRTC takes Constrained Baseline (RFC 7742 6.2). A profile-level-id can
 * name it in three ways (RFC 6184 8.1).
 */
static bool is_constrained_baseline(const struct th_format *format)
{
    return (format->profile == BASELINE || format->constraints & OBEYS_BASELINE) &&
           obeys_main(format);
}

/* Scores the forms of one codec, so that the one that most viewers can take is highest. */
static int score_for_sending(const struct th_format *format)
{
    if (format->name != h264)
        return 1 + (format->profile == 0);
    if (format->packetization_mode == INTERLEAVED)
        return 1;
    return 2 + 2 * (format->packetization_mode == NON_INTERLEAVED) +
           is_constrained_baseline(format);
}

/* The non-interleaved mode takes single NAL units too; the interleaved one stands alone. */
static enum fit mode_fit(int taken, int sent)
{
    if (taken == sent && sent != TH_H264_UNSTATED)
        return FIT_EXACT;
    if (taken == INTERLEAVED || sent == INTERLEAVED)
        return FIT_NONE;
    if (taken == NON_INTERLEAVED || sent == SINGLE_NAL_UNIT)
        return FIT_SURE;
    return taken == SINGLE_NAL_UNIT && sent == NON_INTERLEAVED ? FIT_NONE : FIT_LIKELY;
}

/* Each of these profiles includes those before it. 0 for any other. */
static int profile_rank(int profile)
{
    static const int nested[] = {MAIN, HIGH, HIGH_10, HIGH_422, HIGH_444};
    int rank = sizeof(nested) / sizeof(nested[0]);
    while (rank && nested[rank - 1] != profile)
        rank--;
    return rank;
}

static enum fit profile_fit(const struct th_format *taken, const struct th_format *sent)
{
    if (taken->profile == TH_H264_UNSTATED || sent->profile == TH_H264_UNSTATED)
        return FIT_LIKELY;
    if (taken->profile == sent->profile && taken->constraints == sent->constraints)
        return FIT_EXACT;
    if (is_constrained_baseline(sent))
        return is_constrained_baseline(taken) ? FIT_EXACT : FIT_SURE;
    int needed = profile_rank(obeys_main(sent) ? MAIN : sent->profile);
    if (!is_constrained_baseline(taken) &&
        (taken->profile == sent->profile || (needed && profile_rank(taken->profile) >= needed)))
        return FIT_SURE;
    /*
     * Viewers that name only Constrained Baseline decode the other 8-bit 4:2:0 profiles as a rule,
     * and encoders rely on it. Deeper samples or finer chroma need a decoder that says so.
     */
    return sent->profile == BASELINE || sent->profile == EXTENDED || sent->profile == HIGH ||
                   obeys_main(sent)
               ? FIT_LIKELY
               : FIT_NONE;
}

/* The level only breaks a tie, since browsers name 3.1 whatever they can decode. */
static int score_for_receiving(const struct th_format *taken, const struct th_format *sent)
{
    /* Each profile of AV1 includes those below it. VP9's differ in their chroma and depth. */
    if (sent->name != h264)
        return taken->profile == sent->profile
                   ? 2
                   : sent->name == av1 && taken->profile > sent->profile;
    int mode = mode_fit(taken->packetization_mode, sent->packetization_mode);
    int profile = profile_fit(taken, sent);
    if (mode == FIT_NONE || profile == FIT_NONE)
        return 0;
    return 2 * (mode * FITS + profile) + (taken->level >= sent->level);
}

/* Every WebRTC client decodes VP8 or H.264 (RFC 7742 5), so those two come before the others. */
static const char *first_codec(const struct th_sdp_media *media)
{
    const char *optional = NULL;
    for (const struct th_sdp_codec *codec = media->codecs; codec; codec = codec->next) {
        struct th_format offered;
        if (!read_format(&offered, media->kind, codec))
            continue;
        if (offered.name != vp9 && offered.name != av1)
            return offered.name;
        optional = optional ?: offered.name;
    }
    return optional;
}

const struct th_sdp_codec *th_codec_choose(const struct th_sdp_media *media,
                                           const struct th_format *wanted, struct th_format *format)
{
    const struct th_sdp_codec *best = NULL;
    const char *name = wanted ? wanted->name : first_codec(media);
    int best_score = 0;
    for (const struct th_sdp_codec *codec = media->codecs; codec; codec = codec->next) {
        struct th_format offered;
        if (!read_format(&offered, media->kind, codec) || offered.name != name)
            continue;
        int score = wanted ? score_for_receiving(&offered, wanted) : score_for_sending(&offered);
        if (score > best_score) {
            best = codec;
            best_score = score;
            *format = offered;
        }
    }
    return best;
}

static bool is_rtx(const struct th_sdp_codec *codec)
{
    return codec->name && strcasecmp(codec->name, "rtx") == 0;
}

const struct th_sdp_codec *th_codec_rtx(const struct th_sdp_media *media,
                                        const struct th_sdp_codec *codec)
{
    const struct th_sdp_codec *rtx = media->codecs;
    while (rtx &&
           !(is_rtx(rtx) && rtx->apt == codec->payload_type && is_usable_type(rtx->payload_type)))
        rtx = rtx->next;
    return rtx;
}

bool th_codec_offers_remb(const struct th_sdp_media *media, const struct th_sdp_codec *codec)
{
    for (const struct th_sdp_attribute *line = media->attributes; line; line = line->next) {
        const char *kind = line->value + strcspn(line->value, " \t");
        if (strcmp(line->name, "rtcp-fb") == 0 &&
            strcasecmp(kind + strspn(kind, " \t"), "goog-remb") == 0 &&
            (line->value[0] == '*' || strtoul(line->value, NULL, 10) == codec->payload_type))
            return true;
    }
    return false;
}

const struct th_sdp_codec *th_codec_any(const struct th_sdp_media *media)
{
    const struct th_sdp_codec *codec = media->codecs;
    while (codec && (!codec->name || is_rtx(codec) || !is_usable_type(codec->payload_type)))
        codec = codec->next;
    return codec;
}
