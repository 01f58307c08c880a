/* The streams that a section sends by rid: a=simulcast (RFC 8853) and a=rid (RFC 8851). */
#pragma once

#include <stdbool.h>
#include <twinhop/sdp.h>

#include "datapath/runtime/notice.h"
#include "datapath/tables/settings.h"

#define TH_LAYERS_MAX (TH_LAYER_MAX + 1)

/* The restrictions that tell a better stream from a worse one, the most telling first. */
enum th_restriction {
    TH_MAX_FS,
    TH_MAX_WIDTH,
    TH_MAX_HEIGHT,
    TH_MAX_BR,
    TH_RESTRICTIONS
};

struct th_rid {
    char id[TH_LABEL_MAX + 1];
    bool paused;
    bool lists_types;                 /* its line has pt= */
    const char *restrictions;         /* the rest of its line, which lives in the offer */
    uint64_t limits[TH_RESTRICTIONS]; /* 0 if not given */
};

struct th_simulcast {
    size_t count;
    struct th_rid rids[TH_LAYERS_MAX]; /* in the order of the offer */
};

/*
 * Takes from each stream the first alternative that can be sent with this payload type. The count
 * is 0 if the section sends no simulcast. Returns what is wrong with the section, or NULL.
 */
const char *th_simulcast_read(struct th_simulcast *simulcast, const struct th_sdp_media *media,
                              uint8_t payload_type);

/* Writes the lines that accept these streams. */
void th_simulcast_answer(struct th_sdp_writer *writer, const struct th_simulcast *simulcast,
                         uint8_t payload_type);
