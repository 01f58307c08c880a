#include "datapath/fanout/lookahead.h"

#include <rte_common.h>

#define LEGS_AHEAD 12

struct th_key_lines th_key_lines(const struct th_crypto *crypto)
{
    /* A long job reads all the way to the end of the later span. */
    const struct th_key_span *spans = crypto->short_job_spans;
    struct th_key_span last = spans[spans[1].offset > spans[0].offset];
    unsigned end = RTE_MAX((last.offset + last.len + 63U) / 64, (unsigned)TH_KEY_TAIL_LINES);
    unsigned tail = end - TH_KEY_TAIL_LINES;
    uint8_t between = tail > TH_KEY_HEAD_LINES ? (uint8_t)(tail - TH_KEY_HEAD_LINES) : 0;
    return (struct th_key_lines){(uint16_t)(64 * tail),
                                 {last.offset / 64U < tail ? between : 0, between}};
}

void th_lookahead_start(struct th_lookahead *ahead, const struct th_arrival *arrivals,
                        unsigned count)
{
    ahead->leg = ahead->end = NULL;
    ahead->next = arrivals;
    ahead->last = arrivals + count;
    for (unsigned i = 0; i < LEGS_AHEAD; i++)
        th_lookahead_step(ahead);
}
