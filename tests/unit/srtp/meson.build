foreach name : ['vectors', 'libsrtp', 'indexes', 'privacy', 'double', 'keys', 'ekt',
                'ekt_tampering', 'rollover', 'mki', 'streams']
  program = executable('test-srtp-' + name, 'test_@0@.c'.format(name), 'support.c', 'libsrtp_peer.c',
    'ekt_support.c',
    dependencies: [unit, jansson, libsrtp])
  foreach driver : ['ipsec-mb', 'openssl', 'vaes']
    test('srtp-@0@-@1@'.format(name, driver), program, args: driver, suite: 'unit', timeout: 120)
  endforeach
endforeach

foreach name, subject : {'library': libtwinhop, 'endpoint': twinhop}
  test('srtp-' + name, find_program('/usr/bin/python3'), suite: 'unit', depends: subject,
    args: ['-m', 'pytest', '-q', files('test_@0@.py'.format(name))],
    env: {
      'TWINHOP_BUILD': meson.project_build_root(),
      'TWINHOP_SANITIZE': get_option('b_sanitize'),
      'PYTHONDONTWRITEBYTECODE': '1',
    },
    workdir: meson.project_source_root(), timeout: 300)
endforeach
