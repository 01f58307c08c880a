recording = declare_dependency(sources: files('recording.c'), dependencies: unit)
foreach name : ['dependency', 'filter', 'meter', 'reader', 'splice']
  test('video-' + name, executable('test-video-' + name, 'test_@0@.c'.format(name),
    dependencies: recording), suite: 'unit')
endforeach

test('video-gstreamer', find_program('gstreamer.py'), suite: 'unit', timeout: 120,
  args: executable('spliced-vp8', 'spliced_vp8.c', dependencies: recording))
