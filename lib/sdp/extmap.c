/* a=extmap (RFC 8285 5) and its encrypted form (RFC 6904 4). */
#include "sdp/parser.h"

bool th_sdp_same_form(const struct th_sdp_extension *a, const struct th_sdp_extension *b)
{
    return a->encrypted == b->encrypted && strcmp(a->uri, b->uri) == 0 &&
           strcmp(a->attributes ? a->attributes : "", b->attributes ? b->attributes : "") == 0;
}

/* Returns what is wrong with the id and direction, or NULL. */
static const char *read_entry(struct th_sdp_extension *extension, char *entry)
{
    const char *name = th_sdp_split(entry, '/');
    uint64_t id;
    if (!th_sdp_number(entry, TH_SDP_ID_EXTENDED + 255, &id) || id == 0 ||
        (id > TH_SDP_ID_APPBITS && id < TH_SDP_ID_EXTENDED))
        return "the id must be 1 to 256, or 4096 to 4351";
    int direction = name ? th_sdp_lookup(th_sdp_directions, TH_SDP_COUNT(th_sdp_directions), name)
                         : TH_SDP_SENDRECV;
    if (direction < 0)
        return "the direction is not sendrecv, sendonly, recvonly or inactive";
    extension->id = (unsigned)id;
    extension->direction = direction;
    return NULL;
}

/* An id that gets a second meaning here loses both in th_sdp_resolve_extension_ids(). */
static bool add(struct th_sdp_parser *parser, struct th_sdp_media *media,
                const struct th_sdp_extension *extension)
{
    for (const struct th_sdp_extension *e = media->extensions; e; e = e->next) {
        if (e->id == extension->id && e->id < TH_SDP_ID_EXTENDED &&
            !th_sdp_tolerate(parser, "the id is already mapped"))
            return false;
        if (th_sdp_same_form(e, extension))
            return th_sdp_tolerate(parser, "the extension is already mapped");
    }
    struct th_sdp_extension *copy = TH_SDP_APPEND(parser, media->extensions);
    if (!copy)
        return false;
    *copy = *extension;
    copy->next = NULL;
    return true;
}

bool th_sdp_read_extmap(struct th_sdp_parser *parser, char *value)
{
    bool in_section = parser->media != &parser->session;
    if (in_section && parser->session.extensions &&
        !th_sdp_tolerate(parser, "cannot be at both session and media level (RFC 8285 5)"))
        return false;
    struct th_sdp_extension extension = {.line = parser->line};
    const char *fault = read_entry(&extension, th_sdp_word(&value));
    if (fault)
        return th_sdp_tolerate(parser, fault);
    extension.uri = th_sdp_word(&value);
    extension.encrypted = strcmp(extension.uri, TH_SDP_URI_ENCRYPT) == 0;
    if (extension.encrypted)
        extension.uri = th_sdp_word(&value);
    extension.attributes = *value ? value : NULL;

    if (!*extension.uri && extension.encrypted)
        return th_sdp_fail(parser, "the encrypted extension's URI is missing (RFC 6904 4)");
    if (!*extension.uri)
        return th_sdp_tolerate(parser, "the extension's URI is missing");
    if (strcmp(extension.uri, TH_SDP_URI_ENCRYPT) == 0)
        return th_sdp_fail(parser, "the encrypt URI cannot apply to itself (RFC 6904 4)");
    if (extension.encrypted && in_section && !parser->media->srtp)
        return th_sdp_fail(parser, "an encrypted extension needs an SRTP profile (RFC 6904 4)");
    return add(parser, parser->media, &extension);
}

static bool inherit(struct th_sdp_parser *parser, const struct th_sdp_extension *extension)
{
    bool used = false;
    for (struct th_sdp_media *media = parser->sdp->media; media; media = media->next) {
        if (extension->encrypted ? !media->srtp : !media->rtp)
            continue;
        if (!add(parser, media, extension))
            return false;
        used = true;
    }
    return used || !extension->encrypted ||
           th_sdp_fail_at(parser, extension->line,
                          "a=extmap: an encrypted extension needs a section with an SRTP profile "
                          "(RFC 6904 4)");
}

bool th_sdp_inherit_extensions(struct th_sdp_parser *parser)
{
    for (const struct th_sdp_extension *e = parser->session.extensions; e; e = e->next) {
        if (!inherit(parser, e))
            return false;
    }
    return true;
}

static bool usable(const struct th_sdp_extension *extension)
{
    return extension->id < TH_SDP_ID_APPBITS && extension->direction != TH_SDP_INACTIVE;
}

const struct th_sdp_extension *th_sdp_find_extension(const struct th_sdp_media *media,
                                                     const char *uri)
{
    const struct th_sdp_extension *found = NULL;
    for (const struct th_sdp_extension *e = media->extensions; e; e = e->next) {
        if (usable(e) && strcmp(e->uri, uri) == 0 && (!found || e->encrypted > found->encrypted))
            found = e;
    }
    return found;
}

unsigned th_sdp_send_privacy(const struct th_sdp_media *peer, unsigned options)
{
    /* RFC 9335 5: Cryptex is preferred, as it hides more. */
    if (peer->cryptex && options & TH_SDP_USE_CRYPTEX)
        return TH_SDP_USE_CRYPTEX;
    for (const struct th_sdp_extension *e = peer->extensions; e; e = e->next) {
        if (e->encrypted && usable(e) && e->direction & TH_SDP_RECVONLY)
            return options & TH_SDP_USE_ENCRYPTED;
    }
    return 0;
}
