import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { freePort, scratch, until } from './basics';
import { Running } from './processes';
import { connect } from './wire';

export const OPENCLAW_TOKEN = 'the-shared-token-of-openclaw';
const { CLAWDIA_TEST_NODE24: node, CLAWDIA_TEST_OPENCLAW: entry } = process.env;

const QUIET = {
  discovery: { mdns: { mode: 'off' } },
  telemetry: { enabled: false },
  update: { checkOnStart: false, auto: { enabled: false } },
  models: { catalogRefresh: { enabled: false } },
  agents: { defaults: { heartbeat: { every: '0m' } } },
  plugins: { enabled: false },
  browser: { enabled: false },
  cron: { enabled: false },
};
const SWITCHED_OFF = [
  'DISABLE_BONJOUR',
  'NO_AUTO_UPDATE',
  'NO_RESPAWN',
  ...[
    'CHANNELS',
    'PROVIDERS',
    'CRON',
    'GMAIL_WATCHER',
    'CANVAS_HOST',
    'BROWSER_CONTROL_SERVER',
    'STARTUP_MODEL_PREWARM',
  ].map((part) => `SKIP_${part}`),
];

/** The real `openclaw` command with a home of its own, and everything that would call out turned off. */
export function openclaw({ config = {}, later = onTestFinished } = {}) {
  const home = scratch(later);
  const stateDir = join(home, 'state');
  mkdirSync(stateDir);
  writeFileSync(
    join(stateDir, 'openclaw.json'),
    JSON.stringify({ ...QUIET, logging: { file: join(home, 'log') }, ...config }),
  );
  const env = {
    PATH: `${dirname(node)}:/usr/bin:/bin`,
    HOME: home,
    TMPDIR: home,
    OPENCLAW_STATE_DIR: stateDir,
    DO_NOT_TRACK: '1',
    OPENCLAW_EXEC_SHELL_SNAPSHOT: '0',
    ...Object.fromEntries(SWITCHED_OFF.map((name) => [`OPENCLAW_${name}`, '1'])),
  };
  return {
    stateDir,
    start: (args, more) =>
      new Running([node, entry, ...args], {
        env: { ...env, ...more },
        cwd: home,
        later,
        stdio: ['ignore', 'pipe', 'pipe'],
      }),
  };
}

export async function openclawGateway({
  later = onTestFinished,
  autoApproveLocal = false,
  config = {},
  token = OPENCLAW_TOKEN,
} = {}) {
  const port = await freePort();
  const gateway = {
    mode: 'local',
    bind: 'loopback',
    port,
    auth: { mode: 'token', token, allowTailscale: false },
    tailscale: { mode: 'off' },
    controlUi: { enabled: false },
    nodes: { pairing: { autoApproveLocal, sshVerify: false } },
  };
  const install = openclaw({ config: { ...config, gateway }, later });
  const url = `http://127.0.0.1:${port}`;
  const self = {
    url,
    stateDir: install.stateDir,
    async start() {
      self.process = install.start(['gateway', 'run']);
      const options = {
        role: 'operator',
        scopes: ['operator.admin'],
        auth: { token: OPENCLAW_TOKEN },
        client: { id: 'gateway-client', mode: 'backend' },
      };
      const hello = () =>
        connect(url, options).then(
          (wire) => wire.hello && wire,
          () => false,
        );
      self.admin = await until(
        hello,
        () => `OpenClaw:\n${self.process.stdout}${self.process.stderr}`,
        110_000,
      );
    },
    call: (method, params) => self.admin.call(method, params),
  };
  await self.start();
  return self;
}
