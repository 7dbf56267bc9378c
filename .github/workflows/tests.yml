name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        include:
          - {system: ubuntu-latest, command: .ci/run}
          - {system: windows-latest, command: python tasks.py test}
          - {system: macos-latest, command: python tasks.py test}  # Apple silicon
    name: ${{ matrix.system }}
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    steps:
      # Some tests compare files byte for byte, so Git must keep their line ends.
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: ${{ matrix.command }}
