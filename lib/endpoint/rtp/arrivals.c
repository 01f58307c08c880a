#include "endpoint/rtp/arrivals.h"

#include "endpoint/hop/send.h"
#include "rtp/elements.h"

/* The relay hears of a growing queue this much later, for about 15 kbit/s of feedback. */
#define FEEDBACK_INTERVAL_US (TH_US_PER_S / 20)
#define FEEDBACK_MAX 480 /* fits the smallest MTU, with SRTCP's trailer */

int32_t th_arrivals_number(const struct th_hop *hop, const uint8_t *rtp, size_t len)
{
    uint8_t id = hop->options->transport_id;
    size_t header_len = 0;
    struct th_element element;
    uint16_t number = 0;
    bool found = id && th_rtp_parse(rtp, len, &header_len) == TH_OK &&
                 th_element_find(rtp, header_len, id, &element) &&
                 th_twcc_seq_read(&element, &number);
    return found ? number : TH_NO_NUMBER;
}

bool th_arrivals_passed(const struct th_hop *hop, int32_t number)
{
    /* A number from further back may be that of a relay that has started again. */
    return hop->arrivals.started && (uint16_t)(hop->arrivals.end - 1 - number) < TH_TWCC_WINDOW;
}

void th_arrivals_record(struct th_hop *hop, uint32_t ssrc, int32_t number)
{
    if (number == TH_NO_NUMBER)
        return;
    if (!hop->arrivals.pending)
        hop->arrivals_due = hop->now + FEEDBACK_INTERVAL_US;
    hop->arrivals_ssrc = ssrc;
    th_twcc_record(&hop->arrivals, (uint16_t)number, hop->arrived_at);
}

uint64_t th_arrivals_poll(struct th_reports *reports)
{
    struct th_hop *hop = reports->hop;
    if (hop->now < hop->arrivals_due && !th_twcc_urgent(&hop->arrivals))
        return hop->arrivals.pending ? hop->arrivals_due : UINT64_MAX;
    while (hop->arrivals.pending) {
        uint8_t data[2 * FEEDBACK_MAX];
        struct th_rtcp_writer writer = {.data = data, .size = FEEDBACK_MAX};
        if (!th_twcc_write(&hop->arrivals, &writer, reports->ssrc, hop->arrivals_ssrc))
            break;
        hop->counters.events[TH_SENT_TRANSPORT_FEEDBACK] += th_hop_send_rtcp(hop, data, writer.len);
    }
    return UINT64_MAX;
}
