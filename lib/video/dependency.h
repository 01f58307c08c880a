/*
 * The Dependency Descriptor (RTP Payload Format for AV1, appendix A), for reader.c. It takes all
 * that the format can express: 64 templates and 32 decode targets, in 4 spatial and 8 temporal
 * layers. Chains and resolutions are checked for their length and not used.
 */
#pragma once

#include "rtp/extension.h"
#include "video/frame_info.h"

#define TH_DEPENDENCY_MIN_LEN 3
#define TH_DEPENDENCY_TEMPLATES 64
#define TH_DEPENDENCY_TARGETS 32

struct th_dependency_structure {
    uint64_t indications[TH_DEPENDENCY_TEMPLATES]; /* two bits for each target, the first lowest */
    uint64_t has_references;                       /* a bit for each template */
    struct th_decode_target layers[TH_DEPENDENCY_TEMPLATES];
    struct th_decode_target targets[TH_DEPENDENCY_TARGETS];
    uint8_t template_count; /* 0 until a structure has come */
    uint8_t target_count;
    uint8_t chain_count;
    uint8_t id_offset;
};

/* The lowest and the highest spatial layer that have an active decode target. */
struct th_active_layers {
    uint8_t lowest;
    uint8_t top;
};

/* Valid when zeroed. */
struct th_dependency_reader {
    struct th_dependency_structure structure;
    uint64_t valid_from; /* the position before which the template ids meant something else */
    uint64_t structure_position;
    uint64_t active_position;
    struct th_active_layers active;
    uint16_t key_frame_number;
};

/* `info` is zeroed. False, with the reader unchanged, if the element is bad or lacks its template.
 */
bool th_dependency_read(struct th_dependency_reader *reader, const struct th_element *element,
                        uint64_t position, struct th_frame_info *info);
