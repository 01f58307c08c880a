# devtools/fuzz instruments its whole build for libFuzzer. Any other build gets driver.c.
libfuzzer = '-fsanitize=fuzzer-no-link' in get_option('c_args')
fuzz_support = static_library('fuzz-support', 'audit.c', 'call.c', 'fuzz.c', 'hop.c', 'rig.c',
  'rtcp_checks.c', libfuzzer ? [] : 'driver.c', dependencies: relay, build_by_default: false)

fuzz_seeds = custom_target('fuzz-seeds', input: 'seeds.py', output: 'seeds',
  command: [pytest_python, '@INPUT@', '@OUTPUT@'])

# What a target needs from outside the relay.
fuzz_deps = {'endpoint': endpoint, 'input': text, 'merge': endpoint}

# How many mutations each target gets in the suite.
foreach name, mutations : {
  'api': 300,
  'config': 3000,
  'dtls': 500,
  'endpoint': 10000,
  'frame': 100000,
  'input': 20000,
  'merge': 3000,
  'rtp': 100000,
  'sdp': 3000,
  'srtp': 1000,
  'state': 300,
  'stun': 20000,
  'trickle': 20000,
  'video': 5000,
  'worker': 300,
}
  target = executable('fuzz-' + name, name + '.c',
    link_with: fuzz_support, dependencies: [relay, fuzz_deps.get(name, [])],
    link_args: libfuzzer ? '-fsanitize=fuzzer' : [], build_by_default: false)
  if not libfuzzer
    test('fuzz-' + name, target, suite: 'fuzz', depends: fuzz_seeds, timeout: 120,
      args: [mutations.to_string(), fuzz_seeds.full_path() / name / '*',
        meson.current_source_dir() / 'regressions' / name + '-*'])
  endif
endforeach
