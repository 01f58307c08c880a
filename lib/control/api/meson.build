relay_sources += files(
  'api.c',
  'capture.c',
  'events.c',
  'feed.c',
  'metrics.c',
  'rooms.c',
  'snapshot.c',
  'status.c',
  'tokens.c',
)
