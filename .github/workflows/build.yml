name: Build

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    # The tests need root, Debian's packages, and namespaces of their own.
    container:
      image: node:24-bookworm
      options: --privileged --init
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          # The tests build the released commits.
          fetch-depth: 0
      # The tests take other Nodes, a current OpenSSH and actionlint from conda-forge.
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
          generate-run-shell: false
      - run: git config --global --add safe.directory "$PWD"
      # Electron can be downloaded here, so the desktop tests run on the current version.
      - run: bash .ci/run
        env:
          CLAWDIA_TEST_ALL_FIELDS: "1"
      - run: npm run package -- --linux -c.extraMetadata.homepage="$GITHUB_SERVER_URL/$GITHUB_REPOSITORY"
      - uses: actions/upload-artifact@v4
        with:
          name: linux
          path: release/clawdia-*

  # As a person runs it: an ordinary user, AppArmor, Chromium's sandbox, and the Electron that ships.
  ubuntu:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
        with:
          # The tests build the released commits.
          fetch-depth: 0
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
          generate-run-shell: false
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - run: npm run build
      - name: Install what the tests drive, and let Electron use its sandbox
        run: |
          sudo apt-get update -q
          node scripts/test-packages.mjs | xargs sudo apt-get install -qy --no-install-recommends
          helper="$(dirname "$(node -p "require('electron')" | tail -n 1)")/chrome-sandbox"
          sudo chown root:root "$helper"
          sudo chmod 4755 "$helper"
      - run: xvfb-run dbus-run-session npm start -- --self-test
      # Without root there are no namespaces and no sshd. The job above runs those tests.
      - run: npm test
        env:
          CLAWDIA_TEST_ALLOW_SKIPS: "1"

  macos:
    runs-on: macos-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
        with:
          # The tests build the released commits.
          fetch-depth: 0
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
          generate-run-shell: false
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - run: npm start -- --self-test
      # The tests that need X11 or network namespaces are skipped.
      - run: npm test
        env:
          CLAWDIA_TEST_ALLOW_SKIPS: "1"
      - name: Package, signed and notarised where the secrets are set
        run: |
          for name in CSC_LINK CSC_KEY_PASSWORD APPLE_ID APPLE_APP_SPECIFIC_PASSWORD APPLE_TEAM_ID; do
            [ -n "${!name}" ] || unset "$name"
          done
          npm run package -- --mac
        env:
          CSC_LINK: ${{ secrets.CSC_LINK }}
          CSC_KEY_PASSWORD: ${{ secrets.CSC_KEY_PASSWORD }}
          APPLE_ID: ${{ secrets.APPLE_ID }}
          APPLE_APP_SPECIFIC_PASSWORD: ${{ secrets.APPLE_APP_SPECIFIC_PASSWORD }}
          APPLE_TEAM_ID: ${{ secrets.APPLE_TEAM_ID }}
      - uses: actions/upload-artifact@v4
        with:
          name: macos
          path: release/clawdia-*
