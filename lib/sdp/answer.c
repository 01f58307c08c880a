/* Offer and answer for header extensions: RFC 8285 6 and 7, RFC 6904 4.1, RFC 9335 4 and 5. */
#include "sdp/writer.h"

#define ID_RESERVED 15 /* in the one-byte form */

static enum th_sdp_direction reverse(enum th_sdp_direction direction)
{
    return (direction & TH_SDP_SENDONLY) << 1 | (direction & TH_SDP_RECVONLY) >> 1;
}

/* An element in the clear would give away its encrypted form, even if their attributes differ. */
static bool other_form(const struct th_sdp_extension *a, const struct th_sdp_extension *b)
{
    return a->encrypted != b->encrypted && strcmp(a->uri, b->uri) == 0;
}

struct choice {
    const struct th_sdp_extension *offered;
    unsigned id;
};

static bool wanted(const struct th_sdp_media *media, const struct th_sdp_extension *extension,
                   const char *const *uris, unsigned options)
{
    /* Nothing here uses the appbits, and Cryptex has none (RFC 9335 5). */
    if (extension->id == TH_SDP_ID_APPBITS)
        return false;
    if (extension->encrypted && !(options & TH_SDP_USE_ENCRYPTED))
        return false;
    /* Firefox offers receive-only extensions on sections that only send. */
    unsigned flow = media->direction == TH_SDP_INACTIVE ? TH_SDP_SENDRECV : media->direction;
    if (!(extension->direction & flow))
        return false;
    while (*uris && strcmp(*uris, extension->uri) != 0)
        uris++;
    return *uris != NULL;
}

/* An id that the offer uses nowhere, the same for every section. 0 if none is left. */
static unsigned renumber(struct th_sdp_writer *writer, const struct th_sdp *offer,
                         const struct th_sdp_extension *extension)
{
    bool taken[TH_SDP_ID_APPBITS] = {[ID_RESERVED] = true};
    for (const struct th_sdp_media *media = offer->media; media; media = media->next) {
        for (const struct th_sdp_extension *e = media->extensions; e; e = e->next) {
            if (e->id < TH_SDP_ID_APPBITS)
                taken[e->id] = true;
        }
    }
    for (unsigned id = 1; id < TH_SDP_ID_APPBITS; id++) {
        if (taken[id])
            continue;
        if (!writer->renumbered[id])
            writer->renumbered[id] = extension;
        if (th_sdp_same_form(writer->renumbered[id], extension))
            return id;
    }
    return 0;
}

/* Extensions offered under one id are alternatives. */
static bool id_chosen(const struct choice *choices, size_t count, unsigned offered_id)
{
    for (size_t i = 0; i < count; i++) {
        if (choices[i].offered->id == offered_id)
            return true;
    }
    return false;
}

static enum th_sdp_direction answer_direction(const struct choice *choices, size_t count,
                                              const struct th_sdp_extension *offered)
{
    for (size_t i = 0; i < count && !offered->encrypted; i++) {
        if (other_form(choices[i].offered, offered))
            return TH_SDP_INACTIVE;
    }
    return reverse(offered->direction);
}

void th_sdp_answer_extensions(struct th_sdp_writer *writer, const struct th_sdp *offer,
                              const struct th_sdp_media *offered, const char *const *uris,
                              unsigned options)
{
    if (!writer)
        return;
    if (offered->cryptex && options & TH_SDP_USE_CRYPTEX)
        th_sdp_add_attribute(writer, "cryptex");
    if (offered->allow_mixed && options & TH_SDP_USE_MIXED)
        th_sdp_add_attribute(writer, "extmap-allow-mixed");

    /* Encrypted forms choose first, so that they win among alternatives too. */
    struct choice choices[TH_SDP_LIST_MAX];
    size_t count = 0;
    for (int encrypted = 1; encrypted >= 0; encrypted--) {
        for (const struct th_sdp_extension *e = offered->extensions; e; e = e->next) {
            if (e->encrypted != encrypted || !wanted(offered, e, uris, options) ||
                id_chosen(choices, count, e->id))
                continue;
            unsigned id = e->id < TH_SDP_ID_EXTENDED ? e->id : renumber(writer, offer, e);
            if (id != 0)
                choices[count++] = (struct choice){e, id};
        }
    }
    for (size_t i = 0; i < count; i++) {
        const struct th_sdp_extension *e = choices[i].offered;
        th_sdp_add_extension(writer, (uint8_t)choices[i].id, answer_direction(choices, count, e),
                             e->encrypted, e->uri, e->attributes);
    }
}

/* What is wrong with an extension that the answer leaves active, or NULL. */
static const char *extension_fault(const struct th_sdp_media *offer,
                                   const struct th_sdp_media *answer,
                                   const struct th_sdp_extension *extension)
{
    if (extension->id == TH_SDP_ID_APPBITS && (offer->cryptex || answer->cryptex))
        return "id 256 cannot be used with Cryptex (RFC 9335 5)";
    for (const struct th_sdp_extension *e = answer->extensions; e != extension; e = e->next) {
        if (e->direction != TH_SDP_INACTIVE && other_form(e, extension))
            return "both the encrypted and the clear form are active (RFC 6904 4.1)";
    }
    const char *fault = "the extension was not offered in this form";
    /* Attributes may differ: each side states its own, as with vad= (RFC 6464 4). */
    for (const struct th_sdp_extension *e = offer->extensions; e; e = e->next) {
        if (e->encrypted != extension->encrypted || strcmp(e->uri, extension->uri) != 0)
            continue;
        if (e->id != extension->id && e->id < TH_SDP_ID_EXTENDED)
            fault = "the id differs from the offer's (RFC 8285 7)";
        else if (extension->direction & answer->direction & ~reverse(e->direction))
            fault = "the direction was not offered (RFC 8285 7)";
        else
            return NULL;
    }
    return fault;
}

static int check_section(const struct th_sdp_media *offer, const struct th_sdp_media *answer,
                         struct th_sdp_error *error)
{
    if (strcmp(offer->kind, answer->kind) != 0) {
        th_sdp_report(error, answer->line, "the kind of media differs from the offer's");
        return -EINVAL;
    }
    for (const struct th_sdp_extension *e = answer->extensions; e; e = e->next) {
        if (answer->rejected || e->direction == TH_SDP_INACTIVE)
            continue;
        const char *fault = extension_fault(offer, answer, e);
        if (fault) {
            th_sdp_report(error, e->line, "a=extmap: %s", fault);
            return -EINVAL;
        }
    }
    return 0;
}

int th_sdp_check_answer(const struct th_sdp *offer, const struct th_sdp *answer,
                        struct th_sdp_error *error)
{
    const struct th_sdp_media *offered = offer->media;
    const struct th_sdp_media *answered = answer->media;
    for (; offered && answered; offered = offered->next, answered = answered->next) {
        int status = check_section(offered, answered, error);
        if (status != 0)
            return status;
    }
    if (!offered && !answered)
        return 0;
    th_sdp_report(error, answered ? answered->line : 0,
                  "the answer must have as many sections as the offer (RFC 3264 6)");
    return -EINVAL;
}
