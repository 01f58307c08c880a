relay_sources += files(
  'capture.c', 'change.c', 'conflicts.c', 'events.c', 'file.c', 'json_text.c', 'keys.c', 'names.c',
  'notices.c', 'plan.c', 'requests.c', 'restore.c', 'stored.c', 'views.c')
