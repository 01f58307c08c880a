test('compat', pytest_python, suite: 'compat', env: pytest_env,
  workdir: meson.project_source_root(), args: ['-m', 'pytest', '-q', '-n', '3', 'tests/compat',
    '--junitxml', meson.project_build_root() / 'meson-logs' / 'compat.pytest.xml'],
  is_parallel: false, verbose: true, timeout: 300)
