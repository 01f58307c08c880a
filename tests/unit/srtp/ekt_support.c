#include "ekt_support.h"

const struct th_ekt_params *params(uint16_t spi)
{
    static struct th_ekt_params sets[10];
    sets[spi] = (struct th_ekt_params){
        .key = key(40 + spi), .key_len = spi == 2 ? 32 : 16, .salt = key(50 + spi), .spi = spi};
    return &sets[spi];
}

struct th_session_config with_ekt(enum th_suite suite, unsigned key_number)
{
    struct th_session_config config = config_of(suite, key_number);
    config.inner_key = NULL;
    config.ekt_params = params(1);
    config.overlap_ms = 600000;
    return config;
}

struct th_session_config carrying(unsigned key_number)
{
    struct th_session_config config = with_ekt(DOUBLE, key_number);
    config.ekt_params = NULL;
    config.ekt = true;
    return config;
}

bool is_full(const struct th_packet *wire)
{
    return wire->data[wire->len - 1] == TH_EKT_FULL;
}

struct th_packet *send_when(struct th_sender *sender, uint16_t seq, bool full_field_due)
{
    struct th_send_stream *stream = th_streams_get(&sender->session.streams, SSRC);
    stream->full_field_due_ms = full_field_due ? th_monotonic_ms() : UINT64_MAX;
    return sealed(sender, media(SSRC, seq));
}

void keep_old_key(struct th_sender *sender, bool keep)
{
    sender->session.inner.previous_until_ms = keep ? UINT64_MAX : 0;
}

struct th_packet *with_field(const struct th_packet *wire, const uint8_t *field, size_t len)
{
    struct th_packet *p = copy_of(wire);
    p->len -= th_ekt_field_len(p->data, p->len);
    memcpy(p->data + p->len, field, len);
    p->len += len;
    return p;
}

const uint8_t *full_field_of(const struct th_packet *wire)
{
    return wire->data + wire->len - FULL_LEN;
}
