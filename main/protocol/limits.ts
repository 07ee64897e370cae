export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
const KiB = 1024;
const MiB = 1024 * KiB;

/**
 * Every bound on what is accepted, stored or kept in memory. docs/limits.md has the same table, and a
 * test compares the two.
 */
export const LIMITS = {
  handshakeFrameBytes: 64 * KiB,
  frameBytes: 25 * MiB,
  envelopeBytes: 1 * MiB,
  httpBodyBytes: 512 * KiB,
  jsonDepth: 32,
  jsonContainers: 100_000,
  jsonValues: 200_000,
  socketBufferBytes: 50 * MiB,
  callsInFlight: 64,
  strangerSockets: 4096,
  strangerSocketsPerAddress: 512,
  strangerWrites: 128,
  socketsPerDevice: 64,
  requests: 1000,
  requestsPerAddress: 64,
  decidedRequests: 2000,
  invites: 256,
  guesses: 10,
  guessers: 10_000,
  spentNonces: 50_000,
  labelLength: 80,
  surfaceItems: 256,
  addresses: 16,
  otherAddresses: 4,
  earlierAddresses: 4,
  nearbyCandidates: 64,
  nearbyPorts: 4,
  sshProbes: 4,
  sshOutputBytes: 64 * KiB,
  packageBytes: 8 * MiB,
  packages: 2,
  entryBytes: 1 * MiB,
  entryVersions: 10,
  vaultFiles: 50_000,
  vaultBytes: 128 * MiB,
  vaultBatchBytes: 4 * MiB,
  vaultLogPage: 2000,
  vaultDocuments: 16,
  vaultDocumentBytes: 12 * MiB,
  retiredValues: 10_000,
  lostValueBytes: 2 * MiB,
  bindingOrigins: 16,
  bindingRoutes: 64,
  brokerHeaderBytes: 32 * KiB,
  brokerPathLength: 2048,
  brokerWindowBytes: 256 * KiB,
  brokerHoldBytes: 4 * KiB,
  brokerWideHoldBytes: 64 * KiB,
  brokerDecodedBytes: 16 * KiB,
  brokerMessageBytes: 256 * KiB,
  brokerStreamsPerDevice: 1024,
  brokerStreams: 4096,
  brokerLogRows: 1_000_000,
  promptBytes: 128 * KiB,
  sessionWindowBytes: 512 * KiB,
  sessionSpoolBytes: 8 * MiB,
  sessionOutputBytes: 16 * MiB,
  endedOutputBytes: 128 * MiB,
  sessionTailBytes: 32 * KiB,
  sessionsPerDevice: 16,
  sessionsKept: 200,
  heartbeatSamples: 30,
  logRowsKept: 10_000,
  logFileBytes: 5 * MiB,
  pageRows: 500,
} as const;

/** The user-visible lifetimes and deadlines, in milliseconds. Polling intervals are defined where used. */
export const TIMES = {
  handshake: 15 * SECOND,
  /** How long a gateway's last known address is tried before any other is. */
  headStart: 200,
  /** How long the local network gets to answer. */
  nearby: 800,
  /** A gateway that does not answer a probe within this time is treated as unreachable. */
  silence: 1200,
  /** How long a proxy gets, before a private address is tried without it. */
  proxy: 3 * SECOND,
  signatureWindow: 2 * MINUTE,
  heartbeat: 20 * SECOND,
  request: 5 * MINUTE,
  /** How long `join` keeps asking. */
  joining: 30 * MINUTE,
  /** The deadline of a call that may have to wait for a re-key. */
  slowCall: 10 * MINUTE,
  /** How long PostgreSQL may be silent before the gateway stops serving. */
  databaseSilence: 5 * SECOND,
  userCode: 10 * MINUTE,
  decidedRequest: DAY,
  guessWindow: 5 * MINUTE,
  deviceToken: 30 * DAY,
  browserSession: 12 * HOUR,
  trustedBrowser: 30 * DAY,
  pairingToken: 10 * MINUTE,
  recoveryToken: HOUR,
  passkeyEnrolment: 10 * MINUTE,
  /**
   * `lock` is how long a process waits for a lock. `lockSilence` is how long a holder in another container
   * may go without touching its file before it counts as dead.
   */
  lock: 30 * SECOND,
  lockSilence: 15 * SECOND,
  tpm: 20 * SECOND,
  /** The deadline of each step of `add`, and how long the machine tries each of the gateway's addresses. */
  addStep: 3 * MINUTE,
  addProbe: 2 * SECOND,
  keychain: 20 * SECOND,
  /** How long a person gets to answer macOS's keychain password prompt. */
  keychainPrompt: 2 * MINUTE,
  loginShell: 5 * SECOND,
  ssh: 10 * SECOND,
  sshCoolDown: 10 * MINUTE,
  reveal: 30 * SECOND,
  clipboard: 45 * SECOND,
  invoke: 30 * SECOND,
  session: HOUR,
  /** How long after its time-out a machine may still report how a session ended. */
  sessionReport: 7 * DAY,
  /** How long a watched command gets to end: before a restart, and after a revoke. */
  restartedCommand: 5 * SECOND,
  revokedCommand: SECOND,
  /** A brokered request on which nothing moves for this long is ended. */
  brokerIdle: 10 * MINUTE,
  brokerConnect: 15 * SECOND,
  /** How long the gateway gets to show a sign of life, when a brokered request has no answer yet. */
  brokerSilence: 5 * SECOND,
  /** How long the gateway keeps a key in memory, and an idle connection to its provider. */
  brokerKeep: 30 * SECOND,
  usualOffline: 7 * DAY,
  longestOffline: 365 * DAY,
  /** How far the clock may step back, as under NTP, before an offline copy is refused. */
  clockStep: MINUTE,
  /** How long a device stays flagged as cloned after the last sign of a clone. */
  cloneWarning: 2 * DAY,
} as const;
