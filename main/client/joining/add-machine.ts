// Installs Clawdia on a machine over SSH, pairs it and starts its agent. The gateway is trusted for neither
// code nor keys: the code is this machine's own copy, and secrets are granted only to the keys that the new
// machine showed over SSH.

import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type * as z from 'zod';
import { cancelled, sleep, systemClock } from '../../platform/clock';
import { ownPackage } from '../../platform/device-package';
import { deviceIdOf, sha256Hex } from '../../platform/keys/signing';
import { sshError } from '../../platform/ssh/config';
import { type OfferedKey, offeredHostKey } from '../../platform/ssh/hosts';
import { SshSession } from '../../platform/ssh/session';
import type { AddStep } from '../../presentation/add-steps';
import { ClawdiaError, hasCode } from '../../protocol/errors';
import { TIMES } from '../../protocol/limits';
import { hostAndPort } from '../../protocol/pairing/address';
import { tunnelUrl } from '../../protocol/pairing/gateway-addresses';
import { NEEDS_NODE } from '../../protocol/pairing/install-line';
import { readDestination } from '../../protocol/pairing/links';
import { NO_ACCESS, USUAL_ACCESS, withUsual } from '../../protocol/records/access';
import { label, shellWord } from '../../protocol/text/text';
import { installedReply, joinReply, lookReply } from '../../protocol/wire/remote-set-up';
import { badReply, gatewayTooOld } from '../../protocol/wire/replies';
import { replaceFile } from '../../storage/files/files';
import { requireCollection } from '../../vault/state';
import type { Operator } from '../control/operator';
import type { Profile } from '../profile/profile';

export interface AddOptions {
  name?: string;
  /** The collections to grant. If omitted, a new machine gets `default`, and a member keeps what it has. */
  collections?: string[];
  use?: string[];
  allow?: string[];
  /** Use a tunnel even where the machine can reach the gateway now. */
  tunnel?: boolean;
  onStep(step: AddStep): void;
  trustsHostKey(key: OfferedKey): Promise<boolean>;
  /** Fail, and hand over nothing, unless its keys can be sealed to a TPM. */
  mustSeal?: boolean;
  /** Asks whether to seal the keys. Called only if the machine has a usable TPM. */
  seals(): Promise<boolean>;
}

/**
 * Shell code that looks for Node in the usual places, since a non-interactive login seldom has a version
 * manager's Node on its PATH.
 */
const FIND_NODE =
  'command -v node >/dev/null || for d in /usr/local/bin /opt/homebrew/bin ~/.local/bin ~/.volta/bin ~/.nvm/versions/node/*/bin ~/.local/share/fnm/aliases/default/bin; do [ -x "$d/node" ] && PATH=$d:$PATH; done';
/**
 * Runs the installer from standard input. It is read whole first, so a truncated copy fails to parse and runs
 * nothing.
 */
const INSTALL = `sh -c '${FIND_NODE}; ${NEEDS_NODE}; exec node -e "b=fs.readFileSync(0);eval(String(b))"'`;

function lastJson(text: string): unknown {
  try {
    return JSON.parse(text.trim().split('\n').at(-1) ?? '');
  } catch {
    return undefined;
  }
}

class Machine {
  session: SshSession;

  constructor(
    readonly host: string,
    private readonly profile: Profile,
  ) {
    this.session = new SshSession(host, profile.env);
  }

  async logIn(trusts: AddOptions['trustsHostKey']): Promise<void> {
    const attempt = () => this.session.within(3 * TIMES.ssh, (login) => login.run('true'));
    await attempt().catch(async (error) => {
      if (!hasCode(error, 'SSH_FAILED') || error.details.reason !== 'unknown-host') throw error;
      const key = await offeredHostKey(this.host, this.profile.env);
      if (!(await trusts(key))) throw cancelled();
      key.trust();
      this.session = new SshSession(this.host, this.profile.env);
      return attempt();
    });
  }

  /**
   * Runs a command on the machine, and parses its last line as JSON. `input` goes on standard input, so that
   * no token appears in an argument list.
   */
  async ask<S extends z.ZodType>(command: string, input: string | Buffer, schema: S): Promise<z.output<S>> {
    const { code, stdout, stderr } = await this.session.within(TIMES.addStep, (login) =>
      // The echoes start a fresh line, since a shell start-up file may have printed text with no final
      // newline.
      login.run(`echo; sh -c 'echo >&2'; ${command}`, input),
    );
    const reply = code === 0 ? schema.safeParse(lastJson(stdout)).data : undefined;
    if (reply) return reply;
    const { message = stderr.trim().split('\n').slice(-2).join(' '), hint = '' } =
      (lastJson(stderr) as { error?: { message?: string; hint?: string } })?.error ?? {};
    throw sshError(
      'remote',
      `On ${this.host}: ${label(String(message), 400) || 'the command gave no answer.'}`,
      label(String(hint).replaceAll('\n', ' '), 400),
    );
  }
}

/**
 * Waits a limited time for the machine's agent to report in, so that work can be sent to it as soon as `add`
 * ends.
 */
async function onceConnected(operator: Operator, id: string, expected: boolean) {
  for (const end = performance.now() + TIMES.ssh; ; await sleep(systemClock, 100)) {
    const device = await operator.call('devices.find', { id });
    if (device.vitals || !expected || performance.now() > end) return device;
  }
}

export async function addMachine(profile: Profile, operator: Operator, host: string, options: AddOptions) {
  const { onStep } = options;
  const own = ownPackage();
  const key = operator.control.hello.clawdia?.whereabouts?.key;
  if (!key) throw gatewayTooOld('take a machine over SSH');
  if (!own)
    throw new ClawdiaError(
      'UNSUPPORTED',
      'This copy of Clawdia has nothing to install.',
      'Run `npm run build`.',
    );
  const { network, vaultSetUp } = (await operator.call('gateway.status', {})).clawdia ?? {};
  const named = [...(options.collections ?? []), ...(options.use ?? [])];
  if (named.length > 0) {
    const state = await (await operator.vault()).reader.sync();
    for (const collection of named) requireCollection(state, collection);
  }

  // This marker file outlasts an interrupted run. The next run then still treats the machine as new, and
  // grants its secrets.
  const unfinished = join(profile.stateDir, 'adding', sha256Hex(`${operator.connection.endpoint} ${host}`));
  const machine = new Machine(host, profile);
  let done = 'Nothing has been changed there.';
  let inviteId: string | undefined;
  try {
    onStep('login');
    await machine.logIn(options.trustsHostKey);
    onStep('install');
    done = 'At most, ~/.local/share/clawdia has been made there.';
    const installed = await machine.ask(INSTALL, own.content, installedReply);
    done = 'Clawdia is installed there, in ~/.local/share/clawdia. Once that is mended, run this again.';
    const setUp = (step: string) =>
      [installed.node, installed.cli, 'setup', step, '--json'].map(shellWord).join(' ');

    onStep('look');
    const addresses = operator.control.hello.clawdia?.whereabouts?.addresses ?? [];
    const numeric = addresses.filter((url) => /^[\d.]+$|:/.test(hostAndPort(url).host));
    const urls = options.tunnel
      ? []
      : [...new Set([...(network?.reachable ? [network.url] : []), ...numeric])];
    const found = await machine.ask(setUp('look'), JSON.stringify({ key, urls }), lookReply);
    if (options.mustSeal && !found.couldSeal && !found.isSealed)
      throw new ClawdiaError(
        'TPM_UNAVAILABLE',
        `${host} has no TPM that this user may open, or keeps its keys in a keychain.`,
        '`clawdia doctor` there says which.',
      );
    const member = found.deviceId
      ? await operator.call('devices.find', { id: found.deviceId }).catch(() => undefined)
      : undefined;
    const isMember = member?.roles.includes('node') ?? false;
    const tunnel =
      urls.includes(found.url ?? '') && !member?.tunnel ? undefined : { host, socket: found.socket };
    if (tunnel && operator.isRemote)
      throw new ClawdiaError(
        'UNREACHABLE',
        `${host} cannot reach the gateway.`,
        'Open the gateway’s port to it, or run this on the gateway’s machine, which can keep a tunnel.',
      );
    if (tunnel) {
      onStep('tunnel');
      await operator.call('tunnels.open', tunnel);
    }

    const seal = found.couldSeal && (await options.seals());
    onStep('join');
    const isNew = !isMember || existsSync(unfinished);
    if (isNew) await replaceFile(unfinished, '');
    const invite = isMember ? undefined : await operator.call('invites.create', { collections: [] });
    inviteId = invite?.inviteId;
    const url = tunnel ? tunnelUrl(key) : found.url;
    // Nothing is pinned behind a proxy with its own certificate, which a certificate authority vouches for
    // instead.
    const pin = url === network?.url && !network?.pin ? undefined : key;
    const { token, ownerKey = operator.connection.ownerKey } = invite ? readDestination(invite.link) : {};
    const request = { url, pin, ownerKey, token, name: options.name, allow: options.allow, seal };
    const joined = await machine.ask(setUp('join'), JSON.stringify(request), joinReply);
    const { deviceId } = joined;
    done = `It has joined, as ${deviceId.slice(0, 8)}, and may lack its secrets. Running this again gives them.`;
    const device = await operator.call('devices.find', { id: deviceId });
    if (deviceIdOf(joined.publicKey) !== deviceId || device.ageRecipient !== joined.ageRecipient)
      throw badReply('it has other keys for that machine than the machine itself showed');
    if (tunnel) await operator.call('tunnels.keep', { deviceId, tunnel });
    if (isMember && options.name)
      await operator.call('device.pair.rename', { deviceId, label: options.name });

    const chosen = withUsual(options, isNew && vaultSetUp ? USUAL_ACCESS : NO_ACCESS);
    if (chosen.collections.length + chosen.use.length > 0) {
      onStep('grant');
      const { collections, use } = chosen;
      const offered = !options.collections && use.length === 0;
      await (await operator.vault()).setAccess(device, { collections, use, offered });
    }
    rmSync(unfinished, { force: true });
    const { displayName, vault } = await onceConnected(operator, deviceId, joined.agent !== 'not started');
    const { agent, notes, keystore } = joined;
    const couldSeal = found.couldSeal && !seal;
    return {
      deviceId,
      displayName,
      upgraded: !isNew,
      tunnel: tunnel !== undefined,
      command: installed.command,
      keystore,
      couldSeal,
      agent,
      notes,
      vault,
    };
  } catch (error) {
    const { code, message, hint = '', details } = ClawdiaError.from(error);
    throw new ClawdiaError(code, message, `${hint}\n${done}`.trim(), details);
  } finally {
    machine.session.close();
    if (inviteId) await operator.call('invites.cancel', { inviteId }).catch(() => {});
  }
}
