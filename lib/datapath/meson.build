relay_sources += files(
  'runtime/memory.c', 'runtime/notify.c', 'runtime/stats.c', 'runtime/timer.c',
  'tables/numbering.c', 'tables/route.c',
  'egress/compose.c', 'egress/rtcp_out.c', 'egress/transmit.c',
  'repair/fec_encoder.c', 'repair/history.c', 'repair/retransmit.c',
  'fanout/fanout.c', 'fanout/lookahead.c',
  'feedback/downlink.c', 'feedback/reports.c', 'feedback/requests.c',
  'selection/select.c', 'selection/speakers.c',
  'rtcp/compound.c', 'rtcp/replay.c',
  'ingress/deferred.c', 'ingress/observe.c', 'ingress/open.c', 'ingress/prefetch.c',
  'ingress/receive.c', 'ingress/recover.c', 'ingress/resync.c', 'ingress/roaming.c',
  'ingress/rtcp_in.c', 'ingress/rx_key.c', 'ingress/undeclared.c',
  'worker/command.c', 'worker/loop.c', 'worker/peer_timer.c', 'worker/update.c',
  'datapath.c', 'inject.c', 'listeners.c')
