relay_sources += files(
  'audit.c', 'compact.c', 'disk.c', 'entry.c', 'hash.c', 'journal.c', 'key_marks.c', 'open.c',
  'replay.c', 'retired.c', 'set.c', 'slots.c', 'state.c', 'store.c')
