core_sources += files('av1.c', 'dependency.c', 'filter.c', 'h264.c', 'meter.c', 'reader.c',
  'splice.c', 'vp8.c', 'vp9.c')
