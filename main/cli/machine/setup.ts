// The `setup` commands, which run on the new machine. `clawdia add` calls them over SSH, and an invite's
// install line ends in `setup join`.
import { homedir } from 'node:os';
import { delimiter, join as joinPath } from 'node:path';
import type { Command } from 'commander';
import type * as z from 'zod';
import { join } from '../../agent/join';
import { provenAt } from '../../client/control/move-connection';
import { keyOf } from '../../client/profile/connections';
import { keepAgentRunning, restartOtherAgents } from '../../install/start-agent';
import { findTpm } from '../../platform/keys/tpm';
import { socketPath } from '../../platform/paths';
import { ClawdiaError } from '../../protocol/errors';
import { parseAs, parseJson } from '../../protocol/json';
import { LIMITS, TIMES } from '../../protocol/limits';
import { nearbyName } from '../../protocol/pairing/gateway-addresses';
import { readDestination } from '../../protocol/pairing/links';
import { union } from '../../protocol/records/scopes';
import { type joinReply, joinRequest, type lookReply, lookRequest } from '../../protocol/wire/remote-set-up';
import { action, command } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { facts } from '../terminal/output';
import { readInput } from '../terminal/prompts';
import { vaultLine } from './join';

export function setUpCommands(program: Command): void {
  const local = { gateway: false };
  const setUp = command(program, 'setup', 'What `add` and an invite’s line run on the new machine', local);
  command(setUp, 'look', 'Say whether the gateway can be reached from here', local).action(action(look));
  command(setUp, 'join', 'Join, and keep the agent running', local).action(action(joinAndStay));
}

async function request<S extends z.ZodType>(schema: S): Promise<z.output<S>> {
  return parseAs(schema, parseJson((await readInput('-', LIMITS.handshakeFrameBytes)).toString()), 'request');
}

async function look({ profile, printer }: Cli): Promise<void> {
  const { key, urls } = await request(lookRequest);
  const signal = AbortSignal.timeout(TIMES.addProbe);
  const attempts = urls.map(async (url) =>
    (await provenAt(profile, { url }, [key], signal)) ? url : Promise.reject(),
  );
  const known = profile.connections.remotes().find((connection) => keyOf(connection) === key);
  const reply: z.input<typeof lookReply> = {
    url: await Promise.any(attempts).catch(() => undefined),
    socket: socketPath(profile.stateDir, nearbyName(key)),
    deviceId: known && profile.identities.find(known.endpoint)?.deviceId,
    isSealed: (profile.keystore.describe()?.kind ?? profile.env.CLAWDIA_KEYSTORE) === 'tpm',
    couldSeal:
      findTpm(profile.env) === 'usable' &&
      (profile.keystore.describe()?.kind ?? profile.env.CLAWDIA_KEYSTORE ?? 'file') === 'file',
  };
  printer.result(reply, JSON.stringify(reply));
}

async function joinAndStay({ profile, printer }: Cli): Promise<void> {
  const { CLAWDIA_INVITE: link } = process.env;
  // The invite is removed so that the agent and its sessions do not inherit it.
  delete process.env.CLAWDIA_INVITE;
  const { name, allow, seal, ...destination } = link
    ? joinRequest.parse(readDestination(link))
    : await request(joinRequest);
  const joining = async () => {
    if (seal) await profile.keystore.move('tpm');
    const onWaiting = () => {
      throw new ClawdiaError(
        'PAIRING_REQUIRED',
        'This machine must be approved again.',
        'Approve its request, then try again.',
      );
    };
    return join(profile, destination, { role: 'node', name, onWaiting });
  };
  const joined = await joining().catch((error) => {
    if (!link) throw error;
    const { code, message, hint = '', details } = ClawdiaError.from(error);
    throw new ClawdiaError(
      code,
      message,
      `${hint}\nClawdia is installed in ~/.local/share/clawdia, and has not joined.`.trim(),
      details,
    );
  });
  const { connection } = joined;
  if (allow.length > 0) await profile.setPreferences({ allow: union(profile.preferences().allow, allow) });
  const { agent, notes } = await keepAgentRunning(profile, connection);
  await restartOtherAgents(profile, connection);
  const keys = profile.keystore.describe();
  const identity = profile.identities.find(connection.endpoint);
  if (!identity)
    throw new ClawdiaError('CONFLICT', 'That is this machine’s own gateway.', 'Add another machine.');
  const reply: z.input<typeof joinReply> = { ...identity, keystore: keys?.kind, agent, notes };
  printer.result(reply, `Paired with ${connection.name}.`);
  const bin = joinPath(homedir(), '.local', 'bin');
  const agentText = {
    service: 'runs as a service',
    background: 'runs in the background',
    'already running': 'was running',
    'not started': 'did not start',
  };
  printer.note(
    facts([
      ['Keys', keys?.text],
      ['Secrets', vaultLine(joined, '')],
      ['Agent', agentText[agent]],
      [
        'Command',
        `${bin}/clawdia${process.env.PATH?.split(delimiter).includes(bin) ? '' : `, which is not on your PATH yet: export PATH="${bin}:$PATH"`}`,
      ],
      [
        'TPM',
        keys?.kind === 'file' &&
          findTpm(profile.env) === 'usable' &&
          'this machine has one: `clawdia keystore move tpm` seals the keys to it',
      ],
    ]),
  );
  for (const note of notes) printer.note(note);
}
