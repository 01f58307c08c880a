foreach name : ['pack', 'turns']
  test(name, executable('test_' + name, 'test_' + name + '.c', dependencies: unit), suite: 'unit')
endforeach

foreach name, folder : {'numbering': 'tables', 'timer': 'runtime', 'route': 'tables'}
  test(name, executable('test_' + name, 'test_' + name + '.c',
    meson.project_source_root() / 'lib/datapath' / folder / name + '.c',
    dependencies: unit), suite: 'unit')
endforeach

test('heap', executable('test_heap', 'test_heap.c', dependencies: [unit, relay]), suite: 'unit')

stage_sources = files('hop.c', 'party.c', 'stage.c', 'wire.c', '../registry/scratch.c')
stage = static_library('stage', stage_sources,
  dependencies: [unit.partial_dependency(includes: true), relay, libsrtp])

staged = {
  'faults': [],
  'flood': [],
  'layout': [],
  'lifetime': [],
  'threads': [],
  'amplification': [],
  'adaptive_nonces': [],
  'keyframe_backoff': [],
  'model': files('model_control.c', 'model_packet.c', 'model_traffic.c'),
}
foreach name, more : staged
  test(name, executable('test_' + name, 'test_' + name + '.c', more, link_with: stage,
    dependencies: [unit, relay, libsrtp]), suite: 'unit', timeout: 120)
endforeach
