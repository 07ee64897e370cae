appId: app.clawdia
productName: Clawdia
artifactName: clawdia-${version}-${os}-${arch}.${ext}
icon: assets/icon.png
publish: null

directories:
  output: release
  buildResources: packaging

# Both native modules are N-API and come prebuilt for every target.
npmRebuild: false
files:
  - dist/desktop.cjs
  - dist/preload.cjs
  - dist/install.cjs
  - dist/*.txt
  - dist/renderer/**
  - assets/**
  - "!node_modules/**/{src,build,vendor,coverage,doc}/**"
  - "!node_modules/**/prebuilds/win32-*/**"
asarUnpack:
  - "**/*.node"
  - assets/harnesses/**
extraResources:
  - from: dist/app-command
    to: bin/clawdia

# The keychain trusts this binary, so it must run no code but the app's own.
electronFuses:
  runAsNode: false
  enableNodeOptionsEnvironmentVariable: false
  enableNodeCliInspectArguments: false
  onlyLoadAppFromAsar: true
  enableEmbeddedAsarIntegrityValidation: true
  grantFileProtocolExtraPrivileges: false
  resetAdHocDarwinSignature: true

protocols:
  - name: Clawdia invite
    schemes: [clawdia]

# Signed with CSC_LINK and CSC_KEY_PASSWORD, and notarised with APPLE_ID, APPLE_APP_SPECIFIC_PASSWORD and
# APPLE_TEAM_ID, where those are set.
mac:
  category: public.app-category.developer-tools
  target:
    - { target: dmg, arch: [x64, arm64] }
    - { target: zip, arch: [x64, arm64] }
  minimumSystemVersion: "13.0"
  hardenedRuntime: true
  entitlements: packaging/entitlements.mac.plist
  entitlementsInherit: packaging/entitlements.mac.plist
  extendInfo:
    LSUIElement: true
    NSLocalNetworkUsageDescription: Clawdia pairs with your other machines and your phone on this network.

linux:
  # `clawdia` is the command.
  executableName: clawdia-app
  category: Utility
  maintainer: The Clawdia maintainers
  synopsis: Admit your machines, and hand them their secrets
  target: [AppImage, deb, tar.gz]
  # The CLI once more, outside the archive, for Node to run where there is no display.
  files: [dist/cli/**, dist/keychain.cjs]
  asarUnpack:
    [package.json, dist/cli/**, dist/renderer/**, dist/keychain.cjs, dist/install.cjs, node_modules/**]
  desktop:
    entry:
      Keywords: secrets;vault;pairing;

# By default its menu entry always passes --no-sandbox.
appImage:
  executableArgs: []
