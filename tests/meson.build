cunit = dependency('cunit')
unit = declare_dependency(sources: files('unit/unit.c'), dependencies: [cunit, core],
  include_directories: include_directories('unit'),
  compile_args: '-DTH_VECTORS="@0@"'.format(meson.current_source_dir() / 'vectors'))

foreach area : ['crypto', 'rtp', 'video', 'srtp', 'sdp', 'net', 'config', 'registry', 'datapath',
                'congestion', 'webrtc']
  subdir('unit' / area)
endforeach
subdir('unit/layers')
subdir('e2e')
subdir('compat')
subdir('browser')
subdir('links')
subdir('fuzz')
subdir('package')
