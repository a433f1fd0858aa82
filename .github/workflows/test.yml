name: test

on: [push, pull_request]

permissions:
  contents: read

jobs:
  # Tests that need the real images, Bio-Formats or a display skip here. `.ci/run` runs them all.
  test:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    env:
      OPENBLAS_NUM_THREADS: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install --yes libegl1 libgl1 libxkbcommon0 libdbus-1-3
      - run: python -m pip install ".[dev]" ./docs/examples/unsmear-van-cittert
      - run: unsmear demo
      # With CI set, a test that skips would fail.
      - run: CI= python -m pytest --numprocesses auto -m "not long"
