// The app after some weeks of use: 25 secrets in four collections, and nine machines.
import { bindingFor } from '../../main/broker/bind';
import { setCell } from '../../main/client/owner/access-cell';
import { bind } from '../../main/client/owner/bindings';
import { newRecoveryKey } from '../../main/vault/owner/recovery-key';
import { secrets } from './gateway';
import { asOwner, joined } from './households';
import { openApp } from './window/desktop';
import { connect, newKeys } from './wire';

const SECRETS = {
  default:
    'AWS_ACCESS_KEY_ID AWS_REGION AWS_SECRET_ACCESS_KEY CLOUDFLARE_API_TOKEN DATABASE_URL GH_TOKEN LOG_LEVEL NPM_TOKEN REDIS_URL SENTRY_DSN SLACK_BOT_TOKEN SMTP_PASSWORD',
  keys: 'ANTHROPIC_API_KEY GEMINI_API_KEY HF_TOKEN OPENAI_API_KEY',
  production: 'DEPLOY_KEY PROD_DATABASE_URL SESSION_SECRET STRIPE_SECRET_KEY TLS_KEY WEBHOOK_SECRET',
  home: 'HOME_ASSISTANT_TOKEN MQTT_PASSWORD WIFI_PASSWORD',
};
const MACHINES = [
  ['old-thinkpad', { production: 'Read' }],
  ['pi', { home: 'Read' }],
  ['pi', {}],
  ['web-1', { production: 'Read' }],
  ['gpu-box', { keys: 'Use' }],
  ['build-server', { keys: 'Use' }],
];

export async function livedInApp(env) {
  const opened = await openApp({ CLAWDIA_KEYSTORE: 'file', ...env });
  const { owner, url } = opened;
  await asOwner(owner, async (operator) => {
    const vault = await operator.vault();
    await vault.setUp(await newRecoveryKey());
    for (const [collection, names] of Object.entries(SECRETS))
      await vault.set(
        collection,
        secrets(Object.fromEntries(names.split(' ').map((name) => [name, `value-of-${name}`]))),
      );
    await vault.setOffline('home', 7 * 24 * 3_600_000);
    for (const name of SECRETS.keys.split(' ')) await bind(operator, bindingFor('keys', name));
  });
  const machines = {};
  for (const [name, access] of MACHINES) {
    const host = await joined(url, owner, name);
    machines[machines[name] ? `other-${name}` : name] = host;
    await asOwner(owner, async (operator) => {
      for (const [collection, level] of Object.entries(access))
        await setCell(operator, { deviceId: host.id, collection, level });
    });
  }
  for (const [name, platform] of [
    ['mac-mini', 'darwin'],
    ['gaming-pc', 'win32'],
  ]) {
    const ask = { keys: newKeys(), name, client: { platform } };
    const { requestId } = (await connect(url, ask)).error.details;
    await asOwner(owner, (operator) => operator.call('device.pair.approve', { requestId }));
    if (platform === 'darwin') await connect(url, ask);
  }
  return { ...opened, machines };
}
