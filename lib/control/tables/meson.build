relay_sources += files(
  'change.c', 'commit.c', 'context.c', 'extensions.c', 'extras.c', 'legs.c', 'peers.c', 'report.c', 'routes.c',
  'rules.c', 'slab.c', 'streams.c', 'subscribed.c', 'tables.c')
