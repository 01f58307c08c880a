relay_sources += files(
  'change.c', 'commit.c', 'context.c', 'extensions.c', 'extras.c', 'heap.c', 'legs.c',
  'outbounds.c', 'peers.c', 'report.c', 'routes.c', 'rules.c', 'streams.c', 'subscribed.c', 'tables.c')
