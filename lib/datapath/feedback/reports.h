/* What the relay reports to a publisher: receiver reports and transport-wide feedback. */
#pragma once

#include "datapath/egress/egress.h"

/* Schedules the first receiver report. They stop by themselves when the peer's streams do. */
void th_reports_start(struct th_runtime *runtime, struct th_peer *peer);

/* For when the peer's `report_due` has come. */
void th_reports_send(struct th_egress *egress, struct th_peer *peer);
/* For when its `feedback_due` has come. */
void th_reports_send_transport(struct th_egress *egress, struct th_peer *peer);

/* These fetch what those two will touch, in stages as a timer's `prefetch` does. */
void th_reports_prefetch(const struct th_peer *peer, unsigned stage);
void th_reports_prefetch_transport(const struct th_peer *peer, unsigned stage);
