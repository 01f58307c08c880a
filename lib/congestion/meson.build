relay_sources += files('allocator.c', 'controller.c', 'estimator.c', 'fallback.c', 'pacer.c',
  'prober.c', 'queue.c', 'timeline.c')
