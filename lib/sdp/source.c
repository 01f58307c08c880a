/* a=ssrc and a=ssrc-group (RFC 5576). */
#include "sdp/parser.h"

#define BAD_SSRC "an SSRC must be 0 to 4294967295"

static bool take_ssrc(char **value, uint32_t *ssrc)
{
    uint64_t number = 0;
    bool valid = th_sdp_number(th_sdp_word(value), UINT32_MAX, &number);
    *ssrc = (uint32_t)number;
    return valid;
}

/* The source is added if it is new. NULL on failure. */
static struct th_sdp_source *find_source(struct th_sdp_parser *parser, uint32_t ssrc)
{
    struct th_sdp_source *source = parser->media->sources;
    while (source && source->ssrc != ssrc)
        source = source->next;
    if (!source)
        source = TH_SDP_APPEND(parser, parser->media->sources);
    if (source)
        source->ssrc = ssrc;
    return source;
}

bool th_sdp_read_source(struct th_sdp_parser *parser, char *value)
{
    uint32_t ssrc;
    if (!take_ssrc(&value, &ssrc))
        return th_sdp_tolerate(parser, BAD_SSRC);
    struct th_sdp_source *source = find_source(parser, ssrc);
    if (!source)
        return false;
    const char *setting = th_sdp_split(value, ':');
    if (strcmp(value, "cname") == 0)
        source->cname = setting;
    else if (strcmp(value, "msid") == 0)
        source->msid = setting;
    return true;
}

/* In a FID or FEC-FR pair the second stream repairs the first. */
static bool link_pair(struct th_sdp_parser *parser, const char *semantics,
                      struct th_sdp_source *media, struct th_sdp_source *repair)
{
    bool rtx = strcmp(semantics, "FID") == 0;
    if (!rtx && strcmp(semantics, "FEC-FR") != 0)
        return true;
    if (media == repair || media->repairs || repair->rtx || repair->fec)
        return th_sdp_tolerate(parser, "an SSRC cannot be both a media and a repair stream");
    /* One FEC stream may protect several media streams; RTX has no way to tell them apart. */
    if (rtx && media->rtx != repair && (media->rtx || repair->repairs))
        return th_sdp_tolerate(parser, "an SSRC is already in another FID pair");
    *(rtx ? &media->rtx : &media->fec) = repair;
    repair->repairs = media;
    return true;
}

bool th_sdp_read_source_group(struct th_sdp_parser *parser, char *value)
{
    uint32_t *ssrcs = th_sdp_alloc(parser, TH_SDP_LIST_MAX * sizeof(*ssrcs));
    if (!ssrcs)
        return false;
    const char *semantics = th_sdp_word(&value);
    size_t count = 0;
    for (; *value; count++) {
        if (count == TH_SDP_LIST_MAX)
            return th_sdp_fail_limit(parser, "SSRCs", TH_SDP_LIST_MAX);
        if (!take_ssrc(&value, &ssrcs[count]))
            return th_sdp_tolerate(parser, BAD_SSRC);
    }
    if (count == 0)
        return th_sdp_tolerate(parser, "expected semantics and SSRCs");
    struct th_sdp_source *members[TH_SDP_LIST_MAX];
    for (size_t i = 0; i < count; i++) {
        members[i] = find_source(parser, ssrcs[i]);
        if (!members[i])
            return false;
    }
    struct th_sdp_source_group *group = TH_SDP_APPEND(parser, parser->media->source_groups);
    if (!group)
        return false;
    *group = (struct th_sdp_source_group){.semantics = semantics, .ssrcs = ssrcs, .count = count};
    return count != 2 || link_pair(parser, semantics, members[0], members[1]);
}
