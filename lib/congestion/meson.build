congestion_sources = files('allocator.c', 'budget.c', 'contention.c', 'controller.c', 'detector.c',
  'estimator.c', 'fallback.c', 'pacer.c', 'prober.c', 'queue.c', 'schedule.c', 'sums.c', 'timeline.c')
relay_sources += congestion_sources
