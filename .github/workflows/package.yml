# Builds the release archives and npm packages, tries each, and keeps them with the run. It publishes nothing.
name: package

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  package:
    strategy:
      fail-fast: false
      matrix:
        # A binary needs the glibc that it was built with, or a later one.
        runner: [ubuntu-22.04, ubuntu-22.04-arm, macos-15-intel, macos-15]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 22
      - run: rustup update stable && rustup default stable
      - run: scripts/package
      - name: Serve the demo from the npm package
        working-directory: ${{ runner.temp }}
        run: |
          npm install "$GITHUB_WORKSPACE"/target/dist/*.tgz
          npx spanloom serve --quiet &
          curl --fail --retry 60 --retry-delay 1 --retry-all-errors http://127.0.0.1:4318/readyz
          npx spanloom demo >/dev/null
          npx spanloom stats --site demo
      - uses: actions/upload-artifact@v5
        if: always()
        with:
          name: spanloom-${{ matrix.runner }}
          path: target/dist
