# This workflow has not yet been run: volmon has so far been tested only on Linux.
name: macOS and Windows (not yet run)

on:
  workflow_dispatch:
  pull_request:

permissions:
  contents: read

jobs:
  quick:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    env:
      CI: "" # The runners have neither the servers nor the market data, so tests that need those may skip.
      PYTHONUTF8: "1" # The tests read their own files without naming an encoding.
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install --editable ".[test]"
      - run: volmon compile
      - run: volmon backtest replay_data/ecb_eur_fx.csv --out results
        env:
          PYTHONUTF8: "0"
      - run: volmon demo --speed 1000
        env:
          PYTHONUTF8: "0"
      - run: python -m pytest @tests/quick.txt tests/test_other_machine.py
