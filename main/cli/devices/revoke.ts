import type { Command } from 'commander';
import { type Added, describeAddition } from '../../client/revoking/additions';
import {
  type Additions,
  additionsOf,
  applyRevoke,
  canFollowUp,
  exposedTo,
  lapsingWithAdditions,
  planRevoke,
  type Revoker,
  revokeAdditions,
  type Target,
} from '../../client/revoking/revoke';
import { revokerOf } from '../../client/revoking/revoker';
import { describeLapse, IF_STOLEN, type Lapse } from '../../presentation/protection';
import { hasCode } from '../../protocol/errors';
import type { Exposure } from '../../protocol/methods/vault';
import { count, shortId } from '../../protocol/text/text';
import { gatewayTooOld } from '../../protocol/wire/replies';
import { action, command } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { dateTime, table } from '../terminal/output';
import { agrees, confirm } from '../terminal/prompts';

export interface RevokeOptions {
  yes?: boolean;
  andAdded?: boolean;
  letLapse?: boolean;
  /** The revoke itself has been agreed to already. */
  confirmed?: boolean;
}

export const AND_ADDED = [
  '--and-added',
  'also revoke the devices, owners and recovery keys that it added, and let what it signed lapse',
] as const;

export const LET_LAPSE = [
  '--let-lapse',
  'for an owner: do not sign its bindings, grants of Use and offline times again',
] as const;

export function revokeCommands(devices: Command): void {
  command(devices, 'revoke', 'Cut a device off, and take its secrets back')
    .alias('remove')
    .argument('<device>', 'its name, its id or the start of its id')
    .option(...AND_ADDED)
    .option(...LET_LAPSE)
    .option('--yes', 'do not ask')
    .action(action(revokeDevice));

  command(devices, 'added', 'List the devices, owners and recovery keys that a device let in')
    .argument('<device>', 'its name or its id, even if it has been revoked')
    .action(
      action(async (cli, _, id: string) => {
        const operator = await cli.operator();
        if (!operator.control.supports('additions')) throw gatewayTooOld('say who added what');
        const { complete: _complete, ...additions } = await additionsOf(revokerOf(operator), id);
        cli.printer.result(
          additions,
          additionsTable(additions.added, `Nothing that ${additions.displayName} added has access.`),
        );
      }),
    );
}

export async function revokeDevice(cli: Cli, options: RevokeOptions, id: string): Promise<void> {
  const { printer } = cli;
  const operator = await cli.operator();
  const member = await operator.call('devices.find', { id }).catch((error) => {
    // What a device added can be revoked long after the device itself.
    if (!options.andAdded || !hasCode(error, 'NOT_FOUND') || !operator.control.supports('additions'))
      throw error;
  });
  const { id: deviceId, displayName } = member
    ? { id: member.deviceId, displayName: member.displayName }
    : await operator.call('devices.added', { id });
  const who = `${displayName} (${shortId(deviceId)})`;
  const what = member ? `${who}${options.andAdded ? ' and all that it added' : ''}` : `all that ${who} added`;
  const [revoker, question] = [revokerOf(operator), `Revoke ${what}?`];
  if (!member) await confirm(question, options.yes);
  const { rekeyDue = false, browsers = [] } = member
    ? await confirmAndRevoke(cli, revoker, { id: deviceId }, question, options)
    : {};
  if (member && !printer.json) printer.result({}, `Revoked ${displayName}.`);
  for (const browser of browsers)
    printer.note(`Revoked ${browser.displayName}, a browser that it had signed in.`);

  const rest = canFollowUp(revoker, deviceId) ? await followUp(cli, revoker, deviceId, options) : undefined;
  const result = {
    deviceId,
    browsers,
    exposed: [],
    added: [],
    ...rest,
    rekeyDue: rest?.rekeyDue ?? rekeyDue,
  };
  printer.result(result, '');
  if (result.rekeyDue)
    printer.warn(
      `A re-key is due, and the vault takes no writes until then. An owner runs \`clawdia vault rekey\`, and checks with \`clawdia vault recipients\` that ${shortId(deviceId)} is gone.`,
    );
}

/** For an owner, this first lists what it has signed. */
export async function confirmAndRevoke(
  cli: Cli,
  revoker: Revoker,
  target: Target,
  question: string,
  { andAdded, letLapse = andAdded, yes, confirmed }: RevokeOptions,
) {
  const plan = await planRevoke(revoker, target, letLapse);
  const outcome = plan.keeps
    ? `This machine signs it again, unless you give --let-lapse. ${IF_STOLEN}`
    : `It ends now${letLapse ? '' : ', as only another owner could sign it again'}. Protected keys stay protected.`;
  sayWhatLapses(cli, `That owner has signed the following. ${outcome}`, plan.lapsing);
  await confirm(question, yes || confirmed);
  const result = await applyRevoke(revoker, plan);
  if (result.lapseFault) cli.printer.warn(`That could not be signed again, and lapses. ${result.lapseFault}`);
  return result;
}

function sayWhatLapses({ printer }: Cli, heading: string, lapse?: Lapse): void {
  if (lapse) printer.warn([heading, ...describeLapse(lapse)].join('\n  '));
}

/**
 * After a revocation, lists what the revoked device or key had added and offers to revoke that too. It then
 * lists the secrets that they could read.
 */
export async function followUp(
  cli: Cli,
  revoker: Revoker,
  id: string,
  { andAdded, yes }: RevokeOptions,
  lostControl = true,
) {
  const { printer } = cli;
  const additions: Additions =
    lostControl || andAdded
      ? await additionsOf(revoker, id)
      : { id, displayName: '', revoked: false, added: [], complete: true };
  const revocable = additions.added.filter(({ kept }) => !kept).length;
  if (!andAdded && additions.added.length > 0)
    printer.note(`\nIt added these, and they still have access:\n\n${additionsTable(additions.added, '')}\n`);
  const asks = cli.interactive && !yes && revocable > 0;
  if (andAdded || asks)
    sayWhatLapses(
      cli,
      'Owners that it added have signed the following, which ends with them.',
      await lapsingWithAdditions(revoker, additions),
    );
  const cascades =
    andAdded ||
    (asks &&
      (await agrees(`Revoke ${revocable < additions.added.length ? `${revocable} of ` : ''}them too?`)));
  const {
    revoked = [],
    left = additions.added,
    rekeyDue,
  } = cascades ? await revokeAdditions(revoker, additions) : {};
  for (const one of revoked) printer.note(`Revoked ${describeAddition(one)} (${shortName(one.id)}).`);
  adviseOn(cli, additions, left, Boolean(cascades));

  const exposed = await exposedTo(revoker, [id, ...revoked.map((one) => one.id)]);
  if (exposed.length > 0) printer.note(describeExposed(exposed));
  return { added: left, alsoRevoked: revoked, exposed, rekeyDue };
}

function adviseOn(
  { printer }: Cli,
  { id, complete, revoked }: Additions,
  left: Added[],
  cascaded: boolean,
): void {
  if (!complete)
    printer.note(
      'This gateway is too old to say which browsers and devices it let in. Check `clawdia devices list`.',
    );
  if (left.some(({ kept }) => !kept) && complete)
    printer.note(
      `To revoke ${revoked ? 'them too' : 'the device and them'}: clawdia devices revoke ${shortName(id)} --and-added`,
    );
  for (const one of left.filter(({ kept }) => kept && cascaded))
    printer.note(`Kept ${describeAddition(one)} (${shortName(one.id)}): ${one.kept}.`);
  if (left.some(({ kind, kept }) => kind === 'recovery' && kept))
    printer.note(
      'If it may have kept a copy of that recovery key, run `clawdia vault add-recovery`, then `clawdia vault revoke` the old one.',
    );
}

function shortName(id: string): string {
  return id.startsWith('age1') ? id.slice(0, 12) : shortId(id);
}

function additionsTable(added: Added[], empty: string): string {
  const rows = added.map((one) => [shortName(one.id), describeAddition(one), dateTime(one.addedAtMs)]);
  return table(['ID', 'WHAT', 'ADDED'], rows, empty);
}

export function describeExposed(exposed: Exposure[]): string {
  if (exposed.length === 0)
    return 'No revoked device could read any current secret, but for any that an owner has marked.';
  const rows = exposed.map(({ collection, name, exposedTo: devices }) => [
    name,
    collection,
    devices
      .map(({ displayName, fetched }) => `${displayName} (${fetched ? 'fetched it' : 'could have'})`)
      .join(', '),
  ]);
  return `Change ${count(exposed.length, 'secret')} where ${exposed.length === 1 ? 'it was' : 'they were'} issued: a re-key cannot make a machine forget.\n\n${table(['NAME', 'COLLECTION', 'READABLE BY'], rows, '')}\n\nFor one that needs no new value: clawdia vault mark NAME --not-secret, or --changed`;
}
