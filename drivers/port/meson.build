libbpf = dependency('libbpf', version: '>= 1.0')
bpf_clang = find_program('clang', 'clang-14', native: true)

# Debian keeps <asm/types.h> in a directory that clang searches only for the host's own target.
multiarch = run_command(cc.cmd_array(), '-print-multiarch', check: false).stdout().strip()
steer_object = custom_target('steer.bpf.o', input: 'dpdk/af_xdp/steer.bpf.c',
  output: 'steer.bpf.o', depend_files: 'dpdk/af_xdp/steer.h',
  command: [bpf_clang, '-target', 'bpf', '-O2', '-g', '-Wall', '-Wextra', '-Werror',
    '-ffile-prefix-map=@0@=.'.format(meson.project_build_root()),
    '-idirafter', '/usr/include' / multiarch, '-c', '@INPUT@', '-o', '@OUTPUT@'])

# The daemon carries the XDP program within itself, as a list of bytes.
steer_bytes = custom_target('steer.bpf.inc', input: steer_object, output: 'steer.bpf.inc',
  capture: true,
  command: ['sh', '-c', 'od -An -v -tu1 "$0" | sed -E "s/[0-9]+/&,/g"', '@INPUT@'])

relay_sources += steer_bytes
relay_sources += files('port.c',
  'common/device.c', 'common/error.c', 'common/interface.c', 'common/pool.c', 'common/sockets.c',
  'udp/receive.c', 'udp/transmit.c', 'udp/udp.c',
  'dpdk/ethdev/backlog.c', 'dpdk/ethdev/ethdev.c',
  'dpdk/af_packet/af_packet.c', 'dpdk/af_xdp/af_xdp.c',
  'dpdk/af_xdp/queue_wait.c', 'dpdk/dpdk.c',
  'open/eal.c', 'open/open.c', 'open/placement.c')
relay_deps += libbpf
