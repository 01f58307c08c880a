relay_sources += files(
  'command.c', 'compose.c', 'datapath.c', 'downlink.c', 'forward.c', 'history.c', 'inject.c',
  'memory.c', 'notice.c', 'numbering.c', 'observe.c', 'open.c', 'prefetch.c', 'protect.c',
  'receive.c', 'recover.c', 'reports.c', 'resend.c', 'resync.c', 'roaming.c', 'route.c',
  'rtcp_in.c', 'rtcp_out.c', 'rtcp_replay.c', 'select.c', 'speakers.c', 'stats.c', 'timer.c',
  'transmit.c', 'undeclared.c', 'update.c', 'worker.c')
