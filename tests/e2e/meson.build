# Debian's Python packages belong to this interpreter, whichever one is first on the PATH.
pytest_python = find_program('/usr/bin/python3')
pytest_env = {'TWINHOP_BUILD': meson.project_build_root(), 'PYTHONDONTWRITEBYTECODE': '1'}

# pytest finds the files. Each test has its own network, so several can run at once.
test('e2e', pytest_python, suite: 'e2e', env: pytest_env, workdir: meson.project_source_root(),
  args: ['-m', 'pytest', '-q', '-n', '4', 'tests/e2e',
    '--junitxml', meson.project_build_root() / 'meson-logs' / 'e2e.pytest.xml'],
  is_parallel: false, verbose: true, timeout: 900)
