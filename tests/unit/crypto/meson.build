crypto_tests = {}
foreach name : ['vectors', 'bursts', 'fan_out', 'bounds', 'selection']
  crypto_tests += {name: executable('test-crypto-' + name, 'test_@0@.c'.format(name), 'engines.c',
    'reference.c', dependencies: [unit, jansson])}
  test('crypto-' + name.replace('_', '-'), crypto_tests[name], suite: 'unit', timeout: 120)
endforeach

# This checks the machine code that is shipped, so it belongs to the plain, optimised build.
if get_option('b_sanitize') == 'none' and get_option('optimization') in ['2', '3']
  test('crypto-leaks', executable('test-crypto-leaks', 'test_leaks.c', 'trace.c', 'engines.c',
    dependencies: unit), suite: 'unit', timeout: 120)
endif

# Virtual CPUs that lack instructions, where QEMU faults on any use of them.
qemu = find_program('qemu-x86_64', required: false)
virtual_cpus = {
  'sse2-only': 'qemu64',
  'no-aes-ni': 'Haswell,-aes',
  'no-pclmulqdq': 'Haswell,-pclmulqdq',
  'no-xsave': 'Haswell,-xsave',
  'no-avx': 'Westmere',
  'no-vaes': 'Haswell',
}
# The sanitizers cannot run under QEMU, so these belong to the plain build.
foreach name, model : get_option('b_sanitize') == 'none' ? virtual_cpus : {}
  if qemu.found()
    test('crypto-cpu-' + name, qemu, args: ['-cpu', model, crypto_tests['selection']],
      suite: 'unit', timeout: 120)
  else
    test('crypto-cpu-' + name, find_program('sh'), suite: 'unit',
      args: ['-c', 'echo "needs qemu-user"; exit 77'])
  endif
endforeach
