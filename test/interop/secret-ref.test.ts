import { expect, test } from 'vitest';
import { lacks } from '../support/basics';
import { homeVault, store } from '../support/households';
import { OPENCLAW_TOKEN, openclawGateway } from '../support/openclaw';

test.skipIf(lacks('namespaces'))(
  'OpenClaw takes its gateway’s token from the vault, through a SecretRef',
  async () => {
    const { laptop } = await homeVault();
    await store(laptop, { TOKEN: OPENCLAW_TOKEN }, 'prod');
    const config = await laptop.json('credential openclaw --setup');
    // It has started once a client has been let in with the token.
    const { admin } = await openclawGateway({
      config,
      token: { source: 'exec', provider: 'clawdia', id: 'prod/TOKEN' },
    });
    expect(admin.code).toBe('ok');
  },
);
