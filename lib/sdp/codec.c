/* Payload types: a=rtpmap, a=fmtp (RFC 8866 6.6, 6.15) and a=rtcp-fb (RFC 4585 4.2). */
#include "sdp/parser.h"

#define PT_MAX 127
#define BAD_PT "a payload type must be 0 to 127"

/* RFC 3551 6. */
static const struct {
    const char *name;
    uint32_t clock_rate;
    unsigned channels;
} static_types[] = {
    [0] = {"PCMU", 8000, 1},   [3] = {"GSM", 8000, 1},    [4] = {"G723", 8000, 1},
    [5] = {"DVI4", 8000, 1},   [6] = {"DVI4", 16000, 1},  [7] = {"LPC", 8000, 1},
    [8] = {"PCMA", 8000, 1},   [9] = {"G722", 8000, 1},   [10] = {"L16", 44100, 2},
    [11] = {"L16", 44100, 1},  [12] = {"QCELP", 8000, 1}, [13] = {"CN", 8000, 1},
    [14] = {"MPA", 90000, 0},  [15] = {"G728", 8000, 1},  [16] = {"DVI4", 11025, 1},
    [17] = {"DVI4", 22050, 1}, [18] = {"G729", 8000, 1},  [25] = {"CelB", 90000, 0},
    [26] = {"JPEG", 90000, 0}, [28] = {"nv", 90000, 0},   [31] = {"H261", 90000, 0},
    [32] = {"MPV", 90000, 0},  [33] = {"MP2T", 90000, 0}, [34] = {"H263", 90000, 0},
};

/* The link that holds the payload type, or the empty one at the end. */
static struct th_sdp_codec **find_link(struct th_sdp_media *media, uint64_t payload_type)
{
    struct th_sdp_codec **link = &media->codecs;
    while (*link && (*link)->payload_type != payload_type)
        link = &(*link)->next;
    return link;
}

bool th_sdp_read_formats(struct th_sdp_parser *parser, char *formats)
{
    while (*formats) {
        uint64_t type;
        if (!th_sdp_number(th_sdp_word(&formats), PT_MAX, &type))
            return th_sdp_fail(parser, BAD_PT);
        struct th_sdp_codec **link = find_link(parser->media, type);
        if (*link)
            continue;
        struct th_sdp_codec *codec = *link = th_sdp_alloc(parser, sizeof(*codec));
        if (!codec)
            return false;
        codec->payload_type = (uint8_t)type;
        codec->apt = -1;
        if (type < TH_SDP_COUNT(static_types)) {
            codec->name = static_types[type].name;
            codec->clock_rate = static_types[type].clock_rate;
            codec->channels = static_types[type].channels;
        }
    }
    return true;
}

/* Cuts off the leading payload type. `*codec` is NULL if the m= line does not list it. */
static bool take_codec(struct th_sdp_parser *parser, char **value, struct th_sdp_codec **codec)
{
    uint64_t type;
    *codec = NULL;
    if (!th_sdp_number(th_sdp_word(value), PT_MAX, &type))
        return th_sdp_tolerate(parser, BAD_PT);
    *codec = *find_link(parser->media, type);
    return true;
}

bool th_sdp_read_rtpmap(struct th_sdp_parser *parser, char *value)
{
    struct th_sdp_codec *codec;
    if (!take_codec(parser, &value, &codec))
        return false;
    char *rate = th_sdp_split(value, '/');
    const char *parameters = rate ? th_sdp_split(rate, '/') : NULL;
    uint64_t clock_rate;
    uint64_t channels = 0;
    if (!*value || !th_sdp_number(rate, UINT32_MAX, &clock_rate) || clock_rate == 0 ||
        (parameters && !th_sdp_number(parameters, UINT8_MAX, &channels))) {
        /* The first format is the one that its author means to use. */
        const char *cause = "expected NAME/RATE or NAME/RATE/CHANNELS";
        return codec == parser->media->codecs ? th_sdp_fail(parser, cause)
                                              : th_sdp_tolerate(parser, cause);
    }
    if (codec) {
        codec->name = value;
        codec->clock_rate = (uint32_t)clock_rate;
        codec->channels = (unsigned)channels;
    }
    return true;
}

bool th_sdp_read_fmtp(struct th_sdp_parser *parser, char *value)
{
    struct th_sdp_codec *codec;
    if (!take_codec(parser, &value, &codec))
        return false;
    if (!codec || !*value)
        return true;
    codec->fmtp = th_sdp_copy(parser, value, strlen(value));
    while (value) {
        char *rest = th_sdp_split(value, ';');
        char *setting = th_sdp_split(value, '=');
        uint64_t apt;
        if (setting && strcasecmp(th_sdp_word(&value), "apt") == 0) {
            if (th_sdp_number(th_sdp_word(&setting), PT_MAX, &apt))
                codec->apt = (int)apt;
            else if (codec->fmtp && !th_sdp_tolerate(parser, "apt must be 0 to 127"))
                return false;
        }
        value = rest;
    }
    return codec->fmtp != NULL;
}

bool th_sdp_read_feedback(struct th_sdp_parser *parser, char *value)
{
    struct th_sdp_codec *only = NULL;
    bool all = value[0] == '*';
    if (all)
        th_sdp_word(&value);
    else if (!take_codec(parser, &value, &only))
        return false;
    int bit = th_sdp_lookup(th_sdp_feedbacks, TH_SDP_COUNT(th_sdp_feedbacks), value);
    for (struct th_sdp_codec *codec = parser->media->codecs; codec; codec = codec->next) {
        if (bit >= 0 && (all || codec == only))
            codec->feedback |= 1U << bit;
    }
    return true;
}
