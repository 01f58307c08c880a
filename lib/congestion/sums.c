#include "congestion/sums.h"

void th_sums_enter(struct th_controller *controller)
{
    struct th_sending *sending = &controller->sending;
    uint32_t bytes = sending->summed[TH_TRAFFIC_FIXED] + sending->summed[TH_TRAFFIC_VIDEO];
    if (sending->earlier) {
        th_timeline_sent(&controller->timeline, sending->earlier - 1);
        th_timeline_advance(&controller->timeline, sending->sum_until - 1);
        bytes -= sending->earlier - 1;
        sending->earlier = 0;
    }
    th_timeline_sent(&controller->timeline, bytes);
    for (int traffic = 0; traffic <= TH_TRAFFIC_VIDEO; traffic++) {
        controller->spending.bytes[traffic] += sending->summed[traffic];
        sending->summed[traffic] = 0;
    }
}

void th_sums_resume(struct th_controller *controller)
{
    controller->sending.sum_until = controller->prober.state == TH_PROBE_SENDING
                                        ? 0
                                        : (uint64_t)(controller->timeline.newest + 1) * TH_SLOT;
}

void th_controller_enter(struct th_controller *controller, enum th_traffic traffic, size_t size,
                         uint64_t now)
{
    /* Feedback mostly comes before a second slot ends, and fetches the timeline in any case. */
    struct th_sending *sending = &controller->sending;
    if (traffic <= TH_TRAFFIC_VIDEO && !sending->earlier && sending->sum_until &&
        now < sending->sum_until + TH_SLOT) {
        sending->earlier =
            sending->summed[TH_TRAFFIC_FIXED] + sending->summed[TH_TRAFFIC_VIDEO] + 1;
        sending->sum_until += TH_SLOT;
        sending->summed[traffic] += size;
        return;
    }
    /* These are cold as a new slot begins, and the last two are found only through the first. */
    __builtin_prefetch(&controller->timeline);
    __builtin_prefetch(&controller->timeline.slots[(now / TH_SLOT - 2) % TH_SLOTS]);
    __builtin_prefetch(&controller->timeline.slots[now / TH_SLOT % TH_SLOTS].lost);
    th_sums_enter(controller);
    controller->spending.bytes[traffic] += size;
    th_timeline_advance(&controller->timeline, now);
    th_timeline_sent(&controller->timeline, size);
    th_prober_sent(&controller->prober, size, traffic == TH_TRAFFIC_PROBE, now);
    th_sums_resume(controller);
}
