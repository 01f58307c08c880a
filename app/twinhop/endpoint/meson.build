endpoint_sources = files(
  'claim.c',
  'counters.c',
  'endpoint.c',
  'feedback.c',
  'health.c',
  'history.c',
  'inbound.c',
  'keyfile.c',
  'keygen.c',
  'ledger.c',
  'marks.c',
  'options.c',
  'outbound.c',
  'reachability.c',
  'receive.c',
  'reload.c',
  'requests.c',
  'scan.c',
  'sessions.c',
  'sources.c',
  'state.c',
  'transmit.c',
  'udp.c',
)

# The readers of key files and state files, for their fuzz target.
endpoint_reader_sources = files('../input.c', '../process.c', '../text.c', 'keyfile.c', 'marks.c', 'scan.c')
