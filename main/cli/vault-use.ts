// The commands for keys that machines use without reading them.

import type { Command } from 'commander';
import type { BindChoice } from '../broker/bind';
import type { Operator } from '../client/operator';
import { describeProtection, describeRedirected } from '../presentation/protection';
import { type Binding, describeBinding } from '../protocol/binding';
import { ClawdiaError } from '../protocol/errors';
import { entryNameField } from '../protocol/fields';
import { count, label } from '../protocol/text';
import { liveVersions } from '../vault/state';
import { action, type Cli, command, repeated, several, typed, wholeNumber } from './command';
import { confirm } from './input';
import { table } from './output';
import { collectionOf, type InCollection, inCollection } from './vault-write';

const owner = () => import('../client/vault-use');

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
      const bindings = await (await owner()).listBindings(await cli.member());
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

  inCollection(
    command(
      vault,
      'protect [names...]',
      'Bind the API keys that Clawdia knows, and give Use in place of Read to the machines that have them',
    ),
  )
    .option('--yes', 'do not ask')
    .action(action(protectKeys));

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
  if (options.collection) return { collection: collectionOf(options), name };
  const { reader } = await operator.vault();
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
  const binding = (await import('../broker/bind')).bindingFor(collection, name, options);
  await (await owner()).bind(operator, binding);
  cli.printer.result(
    binding,
    `${name} may be sent to ${describeBinding(binding)}. Routes: ${routesOf(binding)}.`,
  );
  const { recipients } = await operator.call('vault.recipients', {});
  const readers = recipients.filter(
    (row) => row.device_id && !row.owner && row.collections.includes(collection),
  );
  cli.printer.note(
    `To let a machine use it without reading it: clawdia vault grant DEVICE --use ${collection}`,
  );
  if (readers.length > 0)
    cli.printer.note(`These still read it: ${readers.map(({ displayName }) => displayName).join(', ')}.`);
  await warnOfBlindGateway(cli, operator);
}

async function protectKeys(
  cli: Cli,
  options: InCollection & { yes?: boolean },
  given: string[],
): Promise<void> {
  const { protect, protectable } = await owner();
  const operator = await cli.operator();
  const only = given.length > 0 ? given.map((name) => typed(entryNameField, name, 'name')) : undefined;
  const plan = await protectable(operator, collectionOf(options), only);
  const unknown = only?.find(
    (name) => !plan.names.includes(name) && !plan.redirected.some((one) => one.name === name),
  );
  if (unknown)
    throw new ClawdiaError(
      'NOT_FOUND',
      `${unknown} is not a known key in "${plan.collection}", or "${plan.to}" has one already.`,
      'Use `clawdia vault mv` and `clawdia vault bind --to`.',
    );
  if (plan.names.length === 0)
    return cli.printer.result(
      plan,
      plan.redirected.map(describeRedirected).join('\n') ||
        `"${plan.collection}" has no key that Clawdia knows and "${plan.to}" lacks. \`clawdia vault bind --to\` binds any other.`,
    );
  if ((await operator.call('gateway.status', {})).clawdia?.ownerAtHand === false)
    throw (await import('../broker/http-heads')).blindGateway();
  cli.printer.note(describeProtection(plan).join('\n'));
  if (plan.readers.length + plan.withHistory.length > 0) await confirm('Go ahead?', options.yes);
  await protect(operator, plan);
  cli.printer.result(
    plan,
    `Protected ${count(plan.names.length, 'key')}. Give another machine the use of them with --use ${plan.to}.`,
  );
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

export async function takeUse(
  cli: Cli,
  operator: Operator,
  user: { deviceId: string; displayName: string; use: string[] },
  collection?: string,
  yes?: boolean,
) {
  const { deviceId, displayName, use } = user;
  if (collection && !use.includes(collection))
    throw new ClawdiaError(
      'NOT_FOUND',
      `${displayName} has no access to "${label(collection)}".`,
      '`clawdia vault recipients` shows what it has.',
    );
  const what = collection ?? use.join(', ');
  await confirm(`Take the use of ${what} from ${displayName}?`, yes);
  await (await owner()).revokeUse(operator, deviceId, collection);
  cli.printer.result(
    { deviceId, exposed: [] },
    `${displayName} can no longer use ${what}. Using a key gave it no value to keep.`,
  );
}

async function warnOfBlindGateway({ printer }: Cli, operator: Operator): Promise<void> {
  if ((await operator.call('gateway.status', {})).clawdia?.ownerAtHand === false)
    printer.warn(
      'This gateway is blind, so it cannot add a key to a request. Use works only where the gateway holds an owner’s key.',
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
  const [bindings, state] = [await (await owner()).listBindings(operator), await vault.reader.sync()];
  const unbound = collections.flatMap((collection) => {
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
