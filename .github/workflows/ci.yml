name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    container:
      # Debian 12 has the rustc-web with which scripts/cross.sh builds for bare targets.
      image: rust:1.95-bookworm
      # Some tests kill processes, and wait for them to be reaped.
      options: --init
    steps:
      - uses: actions/checkout@v5
        with:
          # The compat suite builds the last release.
          fetch-depth: 0
          persist-credentials: false
      - name: Trust the checkout, which belongs to the runner's user
        run: git config --system --add safe.directory '*'
      - run: .ci/run
