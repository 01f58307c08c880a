project('twinhop', 'c',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu17', 'warning_level=2', 'optimization=2', 'debug=true'])

cc = meson.get_compiler('c')
add_project_arguments('-D_GNU_SOURCE', '-DTH_VERSION="@0@"'.format(meson.project_version()),
  language: 'c')
includes = include_directories('include', 'lib', 'drivers')

threads = dependency('threads')
libcrypto = dependency('libcrypto', version: '>= 3.0')
libssl = dependency('libssl', version: '>= 3.0')
ipsec_mb = cc.find_library('IPSec_MB', has_headers: 'intel-ipsec-mb.h')
dpdk = dependency('libdpdk', version: '>= 22.11', include_type: 'system')
libevent = [dependency('libevent'), dependency('libevent_openssl')]
jansson = dependency('jansson')
libyaml = dependency('yaml-0.1')
# The independent peer of the tests and the baseline of the benchmark.
libsrtp = dependency('libsrtp2')

# Each directory adds its files to one of these lists.
core_sources = []    # libtwinhop: no DPDK
relay_sources = []   # the relay, without main()
relay_deps = [dpdk, libssl, libevent, jansson, libyaml, threads]

subdir('lib/rtp')
subdir('lib/video')
subdir('lib/srtp')
subdir('lib/sdp')
subdir('drivers/crypto')

core_deps = [libcrypto, ipsec_mb]
core_lib = static_library('twinhop-core', core_sources, include_directories: includes,
  dependencies: core_deps, gnu_symbol_visibility: 'hidden', pic: true)
core = declare_dependency(link_with: core_lib, include_directories: includes,
  dependencies: core_deps)
subdir('include')

subdir('lib/text')
subdir('lib/endpoint')

subdir('lib/congestion')
subdir('lib/net')
subdir('drivers/port')
subdir('lib/datapath')
relay_sources += files('lib/control/error.c', 'lib/log/limit.c', 'lib/log/log.c')
subdir('lib/control/config')
subdir('lib/control/state')
subdir('lib/control/tables')
subdir('lib/control/registry')
subdir('lib/control/link')
subdir('lib/control/http')
subdir('lib/control/webrtc')
subdir('lib/control/api')

# gcc 12 packs a job's scalar members into vectors at -O2, which takes the cipher's own ports.
relay_lib = static_library('twinhop-relay', relay_sources, dependencies: [core, relay_deps],
  c_args: cc.get_supported_arguments('-fno-tree-slp-vectorize'))
relay = declare_dependency(link_with: relay_lib, dependencies: [core, relay_deps])

subdir('app/twinhopd')
subdir('app/twinhop')
subdir('bench')
subdir('config')

# So that the programs can be run as build/NAME.
foreach program : ['app/twinhopd/twinhopd', 'app/twinhop/twinhop', 'bench/twinhop-bench']
  run_command('ln', '-sf', program, meson.project_build_root(), check: true)
endforeach

if get_option('tests')
  subdir('tests')
endif
