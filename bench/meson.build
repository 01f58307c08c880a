twinhop_bench = executable('twinhop-bench',
  files('cpus.c', 'daemon.c', 'directory.c', 'drive.c', 'engine.c', 'floor.c', 'frame.c',
    'libsrtp.c', 'main.c', 'memif.c', 'memif_link.c', 'nic.c', 'options.c', 'process.c',
    'reference.c', 'relay.c', 'results.c', 'rooms.c', 'traffic.c', 'trial.c', 'workload.c'),
  dependencies: [relay, text, libsrtp, cc.find_library('rte_net_ring')], install: true)

subdir('wire')
