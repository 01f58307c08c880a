/* Rates from two readings of the daemon's counters. */
#pragma once

#include "client.h"

#define TH_RATES_ROOMS_MAX 100

struct th_reading {
    double time;
    json_t *status;
    json_t *stats;
    json_t *rooms;
};

/* Clear the reading afterwards, also if this fails. */
enum th_exit th_reading_take(struct th_client *client, struct th_reading *reading);
void th_reading_clear(struct th_reading *reading);

/*
 * {interval_s, status, mbufs, TRAFFIC, workers: [{load, rx_pps, tx_pps}],
 *  rooms: [{name, peers, worker, TRAFFIC}], drops: [{reason, pps, total}],
 *  adaptive: [{name, peers, videos_by_layer, videos_paused, slowest?: {peer, estimate_bps}}]}
 * where TRAFFIC is rx_pps, tx_pps, rx_bps and tx_bps. Rooms and drops have the busiest first.
 */
json_t *th_rates_between(const struct th_reading *before, const struct th_reading *after);
