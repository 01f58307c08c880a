foreach name : ['ice', 'stun', 'negotiation']
  test('webrtc-' + name, executable('test-webrtc-' + name, 'test_@0@.c'.format(name),
    dependencies: [unit, relay]), suite: 'unit')
endforeach
