/* BUNDLE groups (RFC 9143) and what their sections must agree on. */
#include "sdp/parser.h"

struct group {
    struct th_sdp_media *first;
    const struct th_sdp_media *first_rtp;
};

static struct th_sdp_media *find_mid(const struct th_sdp *sdp, const char *mid)
{
    struct th_sdp_media *media = sdp->media;
    while (media && (!media->mid || strcmp(media->mid, mid) != 0))
        media = media->next;
    return media;
}

static void share_transport(struct th_sdp_media *media, const struct th_sdp_media *first)
{
    if (!media->ice_ufrag && !media->ice_pwd) {
        media->ice_ufrag = first->ice_ufrag;
        media->ice_pwd = first->ice_pwd;
    }
    if (!media->fingerprints)
        media->fingerprints = first->fingerprints;
    if (media->setup == TH_SDP_SETUP_NONE)
        media->setup = first->setup;
}

/* A packet's section is told by its MID extension, so all must read the header the same way. */
static bool check_cryptex(struct th_sdp_parser *parser, struct group *group,
                          const struct th_sdp_media *media)
{
    if (!group->first_rtp)
        group->first_rtp = media;
    if (media->cryptex != group->first_rtp->cryptex)
        return th_sdp_fail_at(
            parser, media->cryptex ? group->first_rtp->line : media->line,
            "a=cryptex must be in every RTP section of a BUNDLE group or in none (RFC 9335 4)");
    return true;
}

static bool read_group(struct th_sdp_parser *parser, char *mids)
{
    struct group group = {0};
    while (*mids) {
        struct th_sdp_media *media = find_mid(parser->sdp, th_sdp_word(&mids));
        if (!media || media->bundle) {
            if (!th_sdp_tolerate(parser, media ? "names a section that is already bundled"
                                               : "names a mid that no section has"))
                return false;
            continue;
        }
        if (!group.first)
            group.first = media;
        media->bundle = group.first;
        share_transport(media, group.first);
        if (media->rtp && !media->rejected && !check_cryptex(parser, &group, media))
            return false;
    }
    return true;
}

bool th_sdp_resolve_bundles(struct th_sdp_parser *parser)
{
    for (const struct th_sdp_media *media = parser->sdp->media; media; media = media->next) {
        if (media->mid && find_mid(parser->sdp, media->mid) != media)
            return th_sdp_fail_at(parser, media->line, "an earlier section has the same a=mid");
    }
    parser->subject = "a=group";
    for (const struct th_sdp_attribute *a = parser->sdp->attributes; a; a = a->next) {
        if (strcmp(a->name, "group") != 0)
            continue;
        parser->line = a->line;
        char *value = th_sdp_copy(parser, a->value, strlen(a->value));
        if (!value || (strcmp(th_sdp_word(&value), "BUNDLE") == 0 && !read_group(parser, value)))
            return false;
    }
    return true;
}

/* `first` is a group's first section, or one that is in no group. */
static bool shares_ids(const struct th_sdp_media *media, const struct th_sdp_media *first)
{
    return (media->bundle ?: media) == first && !media->rejected;
}

static void remove_extensions(struct th_sdp_media *media, const bool *ids)
{
    for (struct th_sdp_extension **link = &media->extensions; *link;) {
        if ((*link)->id <= TH_SDP_ID_APPBITS && ids[(*link)->id])
            *link = (*link)->next;
        else
            link = &(*link)->next;
    }
}

/* An element is read before its packet's section is known, so an id can have only one meaning. */
static bool resolve_ids(struct th_sdp_parser *parser, const struct th_sdp_media *first)
{
    const struct th_sdp_extension *meanings[TH_SDP_ID_APPBITS + 1] = {0};
    bool ambiguous[TH_SDP_ID_APPBITS + 1] = {0};
    for (const struct th_sdp_media *media = parser->sdp->media; media; media = media->next) {
        if (!media->rtp || !shares_ids(media, first))
            continue;
        for (const struct th_sdp_extension *e = media->extensions; e; e = e->next) {
            if (e->id > TH_SDP_ID_APPBITS)
                continue;
            const struct th_sdp_extension *other = meanings[e->id];
            meanings[e->id] = e;
            if (!other || (other->encrypted == e->encrypted && strcmp(other->uri, e->uri) == 0))
                continue;
            ambiguous[e->id] = true;
            parser->line = e->line;
            if (!th_sdp_tolerate(parser, "the id means something else in this BUNDLE group"))
                return false;
        }
    }
    for (struct th_sdp_media *media = parser->sdp->media; media; media = media->next) {
        if (shares_ids(media, first))
            remove_extensions(media, ambiguous);
    }
    return true;
}

bool th_sdp_resolve_extension_ids(struct th_sdp_parser *parser)
{
    parser->subject = "a=extmap";
    for (const struct th_sdp_media *media = parser->sdp->media; media; media = media->next) {
        if (!resolve_ids(parser, media))
            return false;
    }
    return true;
}
