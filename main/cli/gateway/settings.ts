import type { Command } from 'commander';
import type * as z from 'zod';
import { ClawdiaError } from '../../protocol/errors';
import {
  DEFAULT_GATEWAY_SETTINGS,
  DEFAULT_PREFERENCES,
  gatewaySettingFields,
  preferenceFields,
} from '../../protocol/records/settings';
import { label } from '../../protocol/text/text';
import { gatewayTooOld } from '../../protocol/wire/replies';
import { action, command, several, typed } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { table } from '../terminal/output';

const FIELDS: Record<string, z.ZodType> = { ...preferenceFields, ...gatewaySettingFields };
const DEFAULTS: Record<string, unknown> = { ...DEFAULT_PREFERENCES, ...DEFAULT_GATEWAY_SETTINGS };

export function settingsCommand(program: Command): void {
  command(program, 'settings', 'Show or change the settings of this machine and of its gateway')
    .argument('[name]', 'a setting, or one entry of it, as in harnessSecrets.shell')
    .argument('[value]', 'true or false, a number, or a list as A,B ("" for none)')
    .action(
      action((cli, _, name?: string, value?: string) =>
        name !== undefined && value !== undefined ? change(cli, name, value) : show(cli, name),
      ),
    );
}

function known(name: string): string {
  if (Object.hasOwn(FIELDS, name)) return name;
  throw new ClawdiaError(
    'USAGE',
    `There is no setting "${label(name)}".`,
    `There are: ${Object.keys(FIELDS).join(', ')}.`,
  );
}

async function show(cli: Cli, only?: string): Promise<void> {
  const ofGateway = async () => (await cli.operator()).call('settings.get', {});
  const machine = cli.profile.preferences();
  if (only !== undefined) {
    const settings: Record<string, unknown> = known(only) in machine ? machine : await ofGateway();
    return cli.printer.result({ [only]: settings[only] }, JSON.stringify(settings[only]));
  }
  const gateway = await ofGateway().catch((error) =>
    cli.printer.note(`The gateway’s own settings are not shown. ${ClawdiaError.from(error).message}`),
  );
  const rows = (where: string, settings: object) =>
    Object.entries(settings).map(([name, value]) => [name, JSON.stringify(value), where]);
  cli.printer.result(
    { machine, gateway },
    table(
      ['NAME', 'VALUE', 'OF'],
      [...rows('this machine', machine), ...rows('the gateway', gateway ?? {})],
      '',
    ),
  );
}

/** Parses text from the command line into the type of `like`, the setting's default. */
function readValue(text: string, like: unknown): unknown {
  if (Array.isArray(like)) return several(text);
  if (typeof like === 'number') return text.trim() ? Number(text) : Number.NaN;
  if (typeof like !== 'boolean') return text;
  return /^(true|on|yes)$/i.test(text) || (/^(false|off|no)$/i.test(text) ? false : text);
}

async function change(cli: Cli, path: string, text: string): Promise<void> {
  const [first = '', entry] = path.split('.');
  const name = known(first);
  const machine: Record<string, unknown> = cli.profile.preferences();
  const given = entry
    ? { ...(machine[name] as object), [entry]: several(text) }
    : readValue(text, DEFAULTS[name]);
  const changes = { [name]: typed(FIELDS[name] as z.ZodType, given, `value of ${name}`) };
  if (name in machine) await cli.profile.setPreferences(changes);
  else {
    const operator = await cli.operator();
    if (/^(otherAddresses|keepLogsDays)$/.test(name) && !operator.control.supports('address-settings'))
      throw gatewayTooOld('have that setting');
    await operator.call('settings.set', changes);
  }
  cli.printer.result(changes, `${name} is now ${JSON.stringify(changes[name])}.`);
}
