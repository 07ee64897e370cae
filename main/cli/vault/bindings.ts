// The commands for keys that machines use without reading them.

import type { Command } from 'commander';
import type { BindChoice } from '../../broker/bind';
import type { Operator } from '../../client/control/operator';
import { LOGIN_WARNING, listed, shortcomings } from '../../presentation/protection';
import { ClawdiaError } from '../../protocol/errors';
import { entryNameField } from '../../protocol/fields';
import { type Binding, describeBinding } from '../../protocol/records/binding';
import { halfOf } from '../../protocol/records/halves';
import { count, label } from '../../protocol/text/text';
import { liveVersions } from '../../vault/state';
import { action, command, repeated, several, typed, wholeNumber } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { table } from '../terminal/output';
import { collectionOf, type InCollection, inCollection } from './collection-option';
import { warnOfBlindGateway } from './protect';

const owner = () => import('../../client/owner/bindings');

export function vaultUseCommands(vault: Command): void {
  inCollection(
    command(vault, 'bind <name>', 'Say where a key may be sent, so that machines can use it unseen'),
    'whichever has it',
  )
    .option(
      '--to <origin>',
      'an address, as https://api.example.net (repeatable; a known name needs none)',
      several,
    )
    .option('--url-variable <name>', 'the variable from which programs take their base URL')
    .option('--allow <route>', "only this, as 'POST /v1/messages' or 'GET /v1/*' (repeatable)", repeated)
    .option('--header <name>', 'the header that carries the key (repeatable)', several)
    .action(action(bindKey));

  inCollection(command(vault, 'unbind <name>', 'Let a key be sent nowhere'), 'whichever has it').action(
    action(async (cli, options: InCollection, given: string) => {
      const operator = await cli.operator();
      const place = await placeOf(operator, options, given);
      await (await owner()).unbind(operator, place);
      cli.printer.result(place, `No machine can use ${place.name} now.`);
    }),
  );

  command(vault, 'bindings', 'List where each key may be sent').action(
    action(async (cli) => {
      const bindings = await (await (await cli.member()).vault()).bindings();
      const rows = bindings.map((one) => [
        one.name,
        one.collection,
        describeBinding(one),
        one.url?.variable,
        routesOf(one),
      ]);
      cli.printer.result(
        { bindings },
        table(
          ['NAME', 'COLLECTION', 'SENT TO', 'BASE URL IN', 'ROUTES'],
          rows,
          'No key is bound. See `clawdia vault bind --help`.',
        ),
      );
    }),
  );

  const perHour = (text: string) => (text === 'off' ? text : wholeNumber(1, 1e9)(text));
  command(vault, 'cap <device>', 'Limit the requests for which a device may use keys')
    .argument('<requests>', 'how many in any hour, or off', perHour)
    .action(
      action((cli, _, id: string, most: number | 'off') =>
        limit(cli, id, { perHour: most === 'off' ? null : most }),
      ),
    );
  command(vault, 'pause <device>', 'Stop a device from using keys, and cut its open requests').action(
    action((cli, _, id: string) => limit(cli, id, { paused: true })),
  );
  command(vault, 'resume <device>', 'Let a paused device use keys again').action(
    action((cli, _, id: string) => limit(cli, id, { paused: false })),
  );
}

function routesOf({ targets }: Binding): string {
  const allowed = targets.every(({ allow }) => allow) && [
    ...new Set(targets.flatMap(({ allow }) => allow ?? [])),
  ];
  if (allowed) return allowed.join(', ');
  return targets.some(({ deny }) => deny.length > 0) ? 'all but those that make credentials' : 'all';
}

async function placeOf(operator: Operator, options: InCollection, given: string) {
  const name = typed(entryNameField, given, 'name');
  const vault = await operator.vault();
  if (options.collection) return (await vault.find({ collection: collectionOf(options), name })).place;
  const { reader } = vault;
  const found = reader.list(await reader.sync(), undefined, [name]);
  if (found.length > 1)
    throw new ClawdiaError(
      'AMBIGUOUS',
      `${name} is in ${found.map(({ collection }) => collection).join(' and ')}.`,
      'Name one with --collection.',
    );
  return { collection: reader.locate(found, name).collection, name };
}

async function bindKey(cli: Cli, options: InCollection & BindChoice, given: string): Promise<void> {
  const operator = await cli.operator();
  const { collection, name } = await placeOf(operator, options, given);
  const binding = (await import('../../broker/bind')).bindingFor(collection, name, options);
  await (await owner()).bind(operator, binding);
  cli.printer.result(
    binding,
    `${name} may be sent to ${describeBinding(binding)}. Routes: ${routesOf(binding)}.`,
  );
  if ((await import('../../broker/known-keys')).isLogin(name)) cli.printer.warn(`${name}: ${LOGIN_WARNING}`);
  const [now] = await (await import('../../client/owner/standings')).standings(operator, [binding]);
  if (now?.isProtected)
    cli.printer.note(
      `It is protected. ${now.users.length > 0 ? `${listed(now.users.map(({ displayName }) => displayName))} can use it.` : 'No machine has the use of it yet.'}`,
    );
  if (now?.isMeant) for (const line of shortcomings(now)) cli.printer.warn(line);
  else if (now)
    cli.printer.note(
      `These still read it: ${listed(now.readers.map(({ displayName }) => displayName))}. \`clawdia vault protect ${name}\` ends that.`,
    );
  await warnOfBlindGateway(cli, operator);
}

async function limit(
  cli: Cli,
  id: string,
  change: { perHour?: number | null; paused?: boolean },
): Promise<void> {
  const operator = await cli.operator();
  (await owner()).requireBroker(operator);
  const { deviceId, displayName } = await operator.call('devices.find', { id });
  const now = await operator.call('broker.limit', { deviceId, ...change });
  const cap = now.perHour ? `for ${count(now.perHour, 'request')} an hour` : 'with no cap';
  cli.printer.result(
    now,
    now.paused ? `${displayName} is paused, and can use no key.` : `${displayName} may use its keys ${cap}.`,
  );
}

/**
 * After a grant of Use, warns of what the machine still cannot use: secrets that are not bound, or any key if
 * the gateway is blind.
 */
export async function warnOfUnusable(cli: Cli, operator: Operator, collections: string[]): Promise<void> {
  await warnOfBlindGateway(cli, operator);
  const vault = await operator.vault().catch(() => undefined);
  if (!vault) return;
  const [bindings, state] = [await vault.bindings(), await vault.reader.sync()];
  const { joined } = await vault.protection();
  // The plain secrets of a collection that has a protected half were never meant to be used.
  const unbound = collections
    .map((name) => (joined.includes(name) ? halfOf(name) : name))
    .flatMap((collection) => {
      const content = state.collections.get(collection);
      return (content ? liveVersions(content) : [])
        .map(({ name }) => name)
        .filter((name) => !bindings.some((one) => one.collection === collection && one.name === name));
    });
  if (unbound.length > 0)
    cli.printer.warn(
      `It gets nothing for a secret that is bound to no address: ${label(unbound.join(', '), 300)}. See \`clawdia vault bind\`.`,
    );
}
