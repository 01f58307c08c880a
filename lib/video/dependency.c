#include "video/dependency.h"

enum {
    STARTS_FRAME = 0x80,
    ENDS_FRAME = 0x40,
    TEMPLATE_ID = 0x3f
};
enum {
    HAS_STRUCTURE = 16,
    HAS_ACTIVE = 8,
    OWN_INDICATIONS = 4,
    OWN_FDIFFS = 2,
    OWN_CHAINS = 1
};
enum {
    NOT_PRESENT,
    DISCARDABLE,
    SWITCH,
    REQUIRED
};
enum {
    SAME_LAYER,
    NEXT_TEMPORAL,
    NEXT_SPATIAL,
    NO_MORE_TEMPLATES
};

/* Bits past the end read as zeros, so that one check of `at` serves for all that came before. */
struct bits {
    const uint8_t *data;
    unsigned len;
    unsigned at;
};

static uint32_t take(struct bits *bits, unsigned count)
{
    uint32_t value = 0;
    for (; count; count--, bits->at++) {
        bool bit = bits->at < bits->len && (bits->data[bits->at / 8] & 0x80 >> bits->at % 8);
        value = value << 1 | bit;
    }
    return value;
}

/* A.8.2, ns(n): a value below `limit`, where the first few values take one bit less. */
static uint32_t take_below(struct bits *bits, uint32_t limit)
{
    unsigned width = 32 - (unsigned)__builtin_clz(limit);
    uint32_t short_values = (UINT32_C(1) << width) - limit;
    uint32_t value = take(bits, width - 1);
    return value < short_values ? value : 2 * value - short_values + take(bits, 1);
}

static uint64_t take_indications(struct bits *bits, unsigned target_count)
{
    uint64_t indications = 0;
    for (unsigned i = 0; i < target_count; i++)
        indications |= (uint64_t)take(bits, 2) << 2 * i;
    return indications;
}

static unsigned indication(uint64_t indications, unsigned target)
{
    return indications >> 2 * target & 3;
}

static bool read_layers(struct bits *bits, struct th_dependency_structure *structure)
{
    struct th_decode_target layer = {0, 0};
    while (structure->template_count < TH_DEPENDENCY_TEMPLATES &&
           layer.spatial < TH_SPATIAL_LAYERS && layer.temporal < TH_TEMPORAL_LAYERS) {
        structure->layers[structure->template_count++] = layer;
        switch (take(bits, 2)) {
        case NEXT_TEMPORAL:
            layer.temporal++;
            break;
        case NEXT_SPATIAL:
            layer = (struct th_decode_target){layer.spatial + 1, 0};
            break;
        case NO_MORE_TEMPLATES:
            return true;
        }
    }
    return false;
}

/* A decode target has the highest layers of the templates that are present in it. */
static void find_targets(struct th_dependency_structure *structure)
{
    for (unsigned i = 0; i < structure->target_count; i++) {
        struct th_decode_target *target = &structure->targets[i];
        for (unsigned j = 0; j < structure->template_count; j++) {
            struct th_decode_target layer = structure->layers[j];
            if (indication(structure->indications[j], i) == NOT_PRESENT)
                continue;
            target->spatial = layer.spatial;
            if (layer.temporal > target->temporal)
                target->temporal = layer.temporal;
        }
    }
}

static bool read_structure(struct bits *bits, struct th_dependency_structure *structure)
{
    *structure = (struct th_dependency_structure){.id_offset = (uint8_t)take(bits, 6)};
    structure->target_count = (uint8_t)(take(bits, 5) + 1);
    if (!read_layers(bits, structure))
        return false;
    unsigned templates = structure->template_count, targets = structure->target_count;
    for (unsigned i = 0; i < templates && bits->at <= bits->len; i++)
        structure->indications[i] = take_indications(bits, targets);
    for (unsigned i = 0; i < templates; i++) {
        for (; take(bits, 1); bits->at += 4)
            structure->has_references |= UINT64_C(1) << i;
    }
    structure->chain_count = (uint8_t)take_below(bits, targets + 1);
    for (unsigned i = 0; structure->chain_count && i < targets; i++)
        take_below(bits, structure->chain_count);
    bits->at += 4 * templates * structure->chain_count;
    bool has_resolutions = take(bits, 1);
    if (has_resolutions)
        bits->at += 32 * (structure->layers[templates - 1].spatial + 1u);
    find_targets(structure);
    return true;
}

/* Returns whether the frame refers to any other. */
static bool skip_fdiffs(struct bits *bits)
{
    bool has_references = false;
    for (unsigned nibbles; (nibbles = take(bits, 2)); bits->at += 4 * nibbles)
        has_references = true;
    return has_references;
}

static struct th_active_layers active_layers(const struct th_dependency_structure *structure,
                                             uint32_t active_targets)
{
    unsigned layers = 0;
    for (unsigned i = 0; i < structure->target_count; i++)
        layers |= (active_targets >> i & 1) << structure->targets[i].spatial;
    if (layers == 0)
        return (struct th_active_layers){0, 0};
    return (struct th_active_layers){(uint8_t)__builtin_ctz(layers),
                                     (uint8_t)(31 - __builtin_clz(layers))};
}

/*
 * A switch point of a target is also one of the lower frame rates in its spatial layer. That of the
 * layer's highest target stands for the frame rates that the stream does not have.
 */
static void apply_indications(const struct th_dependency_structure *structure, uint64_t indications,
                              struct th_frame_info *info)
{
    uint8_t existing[TH_SPATIAL_LAYERS] = {0}, switches[TH_SPATIAL_LAYERS] = {0};
    for (unsigned i = 0; i < structure->target_count; i++) {
        struct th_decode_target target = structure->targets[i];
        uint8_t up_to_target = (uint8_t)((2u << target.temporal) - 1);
        existing[target.spatial] |= up_to_target;
        if (indication(indications, i) != NOT_PRESENT)
            info->needed_by |= 1u << target.spatial;
        if (indication(indications, i) == SWITCH)
            switches[target.spatial] |= up_to_target;
    }
    for (unsigned spatial = 0; spatial < TH_SPATIAL_LAYERS; spatial++) {
        unsigned own = spatial < info->top_spatial ? spatial : info->top_spatial;
        uint32_t rates = switches[own] && switches[own] == existing[own] ? 0xff : switches[own];
        info->switch_to |= rates << spatial * TH_TEMPORAL_LAYERS;
    }
    info->switches_spatial = true;
}

static void keep_structure(struct th_dependency_reader *reader,
                           const struct th_dependency_structure *structure, uint64_t position,
                           uint16_t frame_number)
{
    /* A.8.3: a structure with the same offset is the same, so it still explains late packets. */
    if (reader->structure.template_count && reader->structure.id_offset != structure->id_offset)
        reader->valid_from = position;
    reader->structure = *structure;
    reader->structure_position = position;
    reader->key_frame_number = frame_number;
}

bool th_dependency_read(struct th_dependency_reader *reader, const struct th_element *element,
                        uint64_t position, struct th_frame_info *info)
{
    if (element->len < TH_DEPENDENCY_MIN_LEN)
        return false;
    struct bits bits = {element->data, 8u * element->len, 8 * TH_DEPENDENCY_MIN_LEN};
    unsigned flags = element->len > TH_DEPENDENCY_MIN_LEN ? take(&bits, 5) : 0;
    uint16_t frame_number = th_load16(element->data + 1);

    struct th_dependency_structure attached;
    const struct th_dependency_structure *structure = &reader->structure;
    if (flags & HAS_STRUCTURE) {
        if (!read_structure(&bits, &attached))
            return false;
        structure = &attached;
    } else if (position < reader->valid_from) {
        return false;
    }
    unsigned template = (element->data[0] - structure->id_offset) & TEMPLATE_ID;
    if (template >= structure->template_count)
        return false;

    struct th_active_layers active = reader->active;
    if (flags & HAS_ACTIVE)
        active = active_layers(structure, take(&bits, structure->target_count));
    else if (flags & HAS_STRUCTURE)
        active = active_layers(structure, UINT32_MAX);
    uint64_t indications = flags & OWN_INDICATIONS
                               ? take_indications(&bits, structure->target_count)
                               : structure->indications[template];
    bool has_references =
        flags & OWN_FDIFFS ? skip_fdiffs(&bits) : structure->has_references >> template & 1;
    if (flags & OWN_CHAINS)
        bits.at += 8u * structure->chain_count;
    if (bits.at > bits.len)
        return false;

    if ((flags & HAS_STRUCTURE) && position > reader->structure_position)
        keep_structure(reader, structure, position, frame_number);
    if ((flags & (HAS_STRUCTURE | HAS_ACTIVE)) && position > reader->active_position) {
        reader->active = active;
        reader->active_position = position;
    }

    info->start = element->data[0] & STARTS_FRAME;
    info->end = element->data[0] & ENDS_FRAME;
    info->spatial = structure->layers[template].spatial;
    info->temporal = structure->layers[template].temporal;
    info->top_spatial = active.top > info->spatial ? active.top : info->spatial;
    /* A new receiver can read nothing without the structure. */
    info->keyframe =
        info->start && (flags & HAS_STRUCTURE) && !has_references && info->spatial <= active.lowest;
    apply_indications(structure, indications, info);
    /* So its frame goes also to the receivers of layers that are coded without that frame. */
    if (!has_references && frame_number == reader->key_frame_number)
        info->needed_by |= (uint8_t)(0xff << info->spatial);
    return true;
}
