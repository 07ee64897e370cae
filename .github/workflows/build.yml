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
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
        with:
          # The tests build the released commit.
          fetch-depth: 0
      - run: git config --global --add safe.directory "$PWD"
      # Electron can be downloaded here, so the desktop tests run on the current version.
      - run: bash .ci/run
      - run: npm run package -- --linux -c.extraMetadata.homepage="$GITHUB_SERVER_URL/$GITHUB_REPOSITORY"
      - uses: actions/upload-artifact@v4
        with:
          name: linux
          path: release/clawdia-*

  macos:
    runs-on: macos-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
        with:
          # The tests build the released commit.
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      # The other desktop tests drive X11, so macOS runs the one that needs only Electron and a keychain.
      - run: npm test -- e2e/any-desktop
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
