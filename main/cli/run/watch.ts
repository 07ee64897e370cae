// `run --watch`: the command is started again when its secrets change, and stopped when they are taken back.

import { isDeepStrictEqual } from 'node:util';
import { Operator } from '../../client/control/operator';
import { followMoves } from '../../client/transport/nearby';
import { MemberVault, vaultIdentity } from '../../client/vault/member-vault';
import { Supervisor } from '../../platform/network/supervisor';
import { Queue } from '../../platform/queue';
import { ClawdiaError, isAway, isCutOff } from '../../protocol/errors';
import { TIMES } from '../../protocol/limits';
import { halfOf } from '../../protocol/records/halves';
import {
  type Choice,
  chooseSecrets,
  type Secrets,
  secretEnvironment,
  viewFor,
} from '../../vault/reader/environment';
import type { View } from '../../vault/reader/view';
import { entryAt, isLive, type VaultState } from '../../vault/state';
import type { Cli } from '../terminal/context';
import type { Child, Ending } from './direct';

/**
 * A string that identifies the chosen values without fetching them, to detect changes. It stays the same
 * after a re-key, and after a new value of a brokered key.
 */
function sourcesOf({ chosen }: Pick<Secrets, 'chosen'>): string {
  return chosen
    .map(
      ({ variable, collection, seq, binding }) =>
        `${variable} ${collection} ${JSON.stringify(binding ?? seq)}`,
    )
    .join();
}

function givenBy({ variables, files, brokered }: Secrets, except: Set<string>) {
  return [Object.entries(variables), [...files], [...brokered]].map(
    (pairs) => new Map<string, unknown>(pairs.filter(([variable]) => !except.has(variable))),
  );
}

/** The variables whose secret is no longer in the collection that it came from. */
function removedFrom(state: VaultState, { chosen }: Secrets): Set<string> {
  return new Set(
    chosen.flatMap(({ variable, collection, name }) => (isLive(state, collection, name) ? [] : variable)),
  );
}

/**
 * True if the command holds a value that may have been protected since. Protecting deletes the plain entry
 * outright, as it does for a key that was renamed first.
 */
function holdsProtected(state: VaultState, { chosen }: Secrets, { protection }: View): boolean {
  return chosen.some(
    (secret) =>
      !secret.binding &&
      (protection?.has(secret) ||
        (!entryAt(state, secret) && state.collections.has(halfOf(secret.collection)))),
  );
}

function noLonger(collection: string): ClawdiaError {
  return new ClawdiaError(
    'VAULT_NO_ACCESS',
    `This machine has lost "${collection}".`,
    'An owner can grant it again.',
  );
}

function cutOff(): ClawdiaError {
  return new ClawdiaError(
    'DEVICE_REVOKED',
    'The gateway has cut this machine off.',
    '`clawdia status` says how it stands.',
  );
}

export async function watch(
  cli: Cli,
  choice: Choice,
  first: Secrets,
  start: (secrets: Secrets) => Promise<Child>,
): Promise<Ending> {
  const { profile, printer } = cli;
  const connection = await cli.connection();
  const known = () => profile.connections.latest(connection);
  const turns = new Queue();
  let secrets = first;
  let child = await start(first);
  let stopping: Child | undefined;

  return new Promise<Ending>((resolve, reject) => {
    const follow = (one: Child) => one.ended.then((ending) => one === stopping || resolve(ending), reject);
    const halt = (graceMs: number) => {
      stopping = child;
      return child.stop(graceMs);
    };
    let revoked = false;
    const revoke = async ({ code, message, hint }: ClawdiaError) => {
      if (revoked) return;
      revoked = true;
      if (code !== 'VAULT_NO_ACCESS' && code !== 'NOT_FOUND') profile.dropCopy(connection);
      await halt(TIMES.revokedCommand);
      reject(new ClawdiaError(code, `The command was stopped. ${message}`, hint));
    };

    const look = async (member: Operator, vault: MemberVault) => {
      let lost = false;
      let isProtected = false;
      const before = secrets;
      const hasLostCollection = async () => {
        const { collections, use = [] } = await member.call('vault.access', {});
        vault.use = use;
        return before.chosen.some(
          ({ collection, binding }) => ![...collections, ...(binding ? use : [])].includes(collection),
        );
      };
      try {
        lost = await hasLostCollection();
        const state = await vault.reader.sync();
        const view = await viewFor(vault, state, choice);
        isProtected = holdsProtected(
          state,
          before,
          choice.protect ? view : { ...view, protection: undefined },
        );
        if (!lost && sourcesOf(chooseSecrets(vault.reader, state, choice, view)) === sourcesOf(secrets))
          return;
        const next = await secretEnvironment(vault, choice);
        // A collection may have been taken away since the first look, and the new secrets then lack it.
        lost ||= await hasLostCollection();
        secrets = next;
        const same = (except: Set<string>) =>
          isDeepStrictEqual(givenBy(before, except), givenBy(secrets, except));
        if (same(new Set())) return;
        const given = new Set(secrets.chosen.map(({ variable }) => variable));
        const gone = lost && before.chosen.find(({ variable }) => !given.has(variable));
        if (gone) throw noLonger(gone.collection);
        // Removing a secret does not by itself restart the command, even if another collection has a secret
        // of that name.
        const removed = removedFrom(state, before);
        if (!lost && !isProtected && same(removed)) {
          secrets = before;
          return printer.warn(
            `The command keeps the secrets that it has. Removed: ${[...removed].join(', ')}.`,
          );
        }
      } catch (error) {
        const fault = ClawdiaError.from(error);
        if (isCutOff(fault)) return revoke(cutOff());
        if (lost || (isProtected && !isAway(fault))) return revoke(fault);
        if (!isAway(fault)) printer.warn(`The command keeps the secrets that it has. ${fault.message}`);
        return;
      } finally {
        // Refreshing the offline copy is put off, so that it does not delay the restart.
        setTimeout(() => vault.refreshCopy().catch(() => {}), TIMES.revokedCommand);
      }
      printer.note('clawdia: A secret has changed, so the command is starting again.');
      await halt(lost || isProtected ? TIMES.revokedCommand : TIMES.restartedCommand);
      if (child.interrupted) return resolve(await child.ended);
      if (revoked) return;
      child = await start(secrets);
      void follow(child);
    };

    const supervisor = new Supervisor(async (signal) => {
      const member = await Operator.asMember(profile, known(), false, signal);
      const vault = new MemberVault(profile, member.dialled, await vaultIdentity(profile, member.dialled));
      const lookSoon = () => void turns.run(() => look(member, vault)).catch(reject);
      member.control.events.on(({ event }) => event === 'vault.changed' && lookSoon());
      // A cut-off is acted on at once, because the gateway may be asleep by the next reconnect and so never
      // repeat it.
      void member.closed.then((reason) => (isCutOff(reason) ? revoke(cutOff()) : undefined));
      lookSoon();
      return member;
    }, profile.clock);
    supervisor.changed.on((status) => {
      if (status.state !== 'failed') return;
      const fault = ClawdiaError.fromFault(status.fault);
      if (isCutOff(fault)) void revoke(fault);
      else printer.warn(`Changes are no longer followed. ${fault.message}`);
    });
    followMoves(profile, known, supervisor);
    supervisor.start();
    void follow(child);
  });
}
