foreach name : ['frames', 'host', 'neighbours', 'ports', 'udp_offload']
  test('net-' + name, executable('test-net-' + name, 'test_@0@.c'.format(name),
    c_args: '-DALLOW_EXPERIMENTAL_API', dependencies: [unit, relay]), suite: 'unit', timeout: 120)
endforeach
