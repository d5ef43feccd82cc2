name: test

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { system: ubuntu-latest, python: "3.11" } # has Chrome
          - { system: ubuntu-24.04-arm, python: "3.13" }
          - { system: macos-latest, python: "3.14" }
          - { system: macos-15-intel, python: "3.13" }
          - { system: windows-latest, python: "3.12" }
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y --no-install-recommends texlive-latex-base poppler-utils
      - if: runner.os != 'Windows'
        run: make test
      - if: runner.os == 'Windows'
        run: python scripts/make.py test
