congestion_sources = files('allocator.c', 'budget.c', 'controller.c', 'detector.c', 'estimator.c',
  'fallback.c', 'pacer.c', 'prober.c', 'queue.c', 'timeline.c')
relay_sources += congestion_sources
