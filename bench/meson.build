twinhop_bench = executable('twinhop-bench',
  files('engine.c', 'floor.c', 'frame.c', 'libsrtp.c', 'libsrtp_process.c', 'main.c', 'nic.c',
    'options.c', 'reference.c', 'relay.c', 'results.c', 'rooms.c', 'traffic.c', 'workload.c'),
  dependencies: [relay, text, libsrtp, cc.find_library('rte_net_ring')], install: true)

subdir('wire')
