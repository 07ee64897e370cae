// A phone on a LAN address, where browsers allow no passkey.
import { describe, expect, test } from 'vitest';
import { LAN, lacks } from '../support/basics';
import { testGateway } from '../support/gateway';
import { machine } from '../support/processes';
import { chromiumPhone, webKitPhone } from '../support/window/phones';

describe.skipIf(lacks('chromium', 'webkit', 'desktop', 'namespaces')).each([
  ['Chromium', chromiumPhone],
  ['WebKit', webKitPhone],
])('a phone in %s', (engine, openPhone) => {
  test('approves by a code, copies a secret, suspends a stolen laptop, and is offered nothing that would be refused', async () => {
    const g = await testGateway({ lan: true });
    await g.call('settings.set', { networkAddress: LAN });
    const vault = await g.setUpVault({ API_KEY: 'a-known-secret' });
    const laptop = await g.admit({ name: 'stolen-laptop', role: 'operator', scopes: ['operator.admin'] });
    const phone = await openPhone();
    await phone.open((await g.call('browsers.invite', { as: 'approver' })).link);
    await phone.sees('Nobody is waiting');

    const joining = machine().start(`join ${g.lanUrl} --code --name garage-pi --json`);
    const { verificationUriComplete, checkWords } = await joining.event('waiting');
    await phone.open(verificationUriComplete);
    await phone.sees(checkWords);
    await phone.picture(`phone-${engine}-approve`);
    await phone.tap('Approve garage-pi');
    expect((await joining.event('paired')).collections).toEqual(['default']);

    await phone.tap('See your devices');
    await phone.sees('stolen-laptop');
    const offered = (await phone.controls()).filter((name) => /^(Revoke|Suspend)/.test(name));
    expect(offered.sort()).toEqual(['Suspend garage-pi', 'Suspend stolen-laptop']);
    await phone.picture(`phone-${engine}-devices`);
    await phone.tap('Suspend stolen-laptop');
    await phone.tap('Suspend it now');
    expect(await laptop.closed).toBe(4001);
    await phone.sees('Suspended');
    await phone.tap('stolen-laptop');
    await phone.sees('It is suspended');
    expect((await phone.controls()).filter((name) => /^(Revoke|Rename|Let it)/.test(name))).toEqual([]);

    await g.knock({ name: 'wants-control', role: 'operator', scopes: ['operator.admin'] });
    await g.call('settings.set', { pairingPaused: true });
    await phone.tap('Requests');
    await phone.sees('Pairing is paused');
    await phone.sees('Only the app or the command line can approve this');
    expect((await phone.controls()).filter((name) => /^(Approve|Reject|Resume)/.test(name))).toEqual([
      'Reject wants-control',
    ]);

    await phone.tap('Vault');
    await phone.tap('Ask for access');
    await phone.sees('Waiting for the owner');
    const [{ deviceId }] = (await g.call('requests.list')).awaiting;
    await vault.grant(await g.call('devices.find', { id: deviceId }), ['default']);
    await phone.tap('API_KEY');
    await phone.tap('Copy API_KEY');
    await phone.sees('Copied API_KEY');
    expect(await phone.clipboard()).toBe('a-known-secret');
    await phone.picture(`phone-${engine}-secret`);
  });
});
