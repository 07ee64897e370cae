import type { Command } from 'commander';
import { otherAddressWarning } from '../../client/control/checked-replies';
import { Operator } from '../../client/control/operator';
import { EMBEDDED } from '../../client/profile/connections';
import type { Profile } from '../../client/profile/profile';
import { ClawdiaError } from '../../protocol/errors';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import { shortId } from '../../protocol/text/text';
import { gatewayTooOld } from '../../protocol/wire/replies';
import { action, command, several, wholeNumber } from '../terminal/command';
import { dateTime, type Printer, table } from '../terminal/output';
import { confirmRevealed } from '../vault/protect';
import {
  chosenCollections,
  chosenUse,
  type GrantOptions,
  warnOfSharedNames,
  withGrantOptions,
} from './approve';

const NOT_REACHABLE =
  'The gateway listens only on its own machine. Allow the network with `clawdia settings network true`, then make another.';

export function inviteCommands(program: Command): void {
  const invite = withGrantOptions(
    command(program, 'invite', 'Make a single-use link that admits one machine'),
  )
    .option('--ttl <seconds>', 'how long it lasts (default and most: 600)', wholeNumber(1, 600))
    .option('--openclaw', 'print an oc-pair:// link, for `openclaw node run --pair`')
    .action(
      action(async (cli, options: GrantOptions & { ttl?: number; openclaw?: boolean }) => {
        const { printer } = cli;
        const operator = await cli.operator();
        const use = chosenUse(options);
        if (use) (await import('../../client/owner/bindings')).requireBroker(operator);
        await confirmRevealed(cli, operator, 'The new machine', chosenCollections(options));
        const made = await operator.call('invites.create', {
          ttl: options.ttl,
          collections: chosenCollections(options),
          use,
        });
        const link = options.openclaw ? made.openclawLink : made.link;
        if (made.install && !options.openclaw)
          printer.note(`On a machine that does not have Clawdia yet, paste this line:\n\n${made.install}\n`);
        printer.note(
          `On ${options.openclaw ? 'the new machine' : 'a machine that has Clawdia'}, give this link to \`${options.openclaw ? 'openclaw node run --pair' : 'clawdia join'}\`. It works once, until ${dateTime(made.expiresAt)}.`,
        );
        printer.result(
          {
            link,
            install: made.install,
            token: made.token,
            expiresAt: made.expiresAt,
            inviteId: made.inviteId,
            url: made.url,
          },
          link,
        );
        if (!made.reachable) printer.note(NOT_REACHABLE);
        warnOfAddress(operator, printer, made.url);
        await warnOfSharedNames(cli, operator, [...(chosenCollections(options) ?? []), ...(use ?? [])]);
        if (use) await (await import('../vault/bindings')).warnOfUnusable(cli, operator, use);
      }),
    );

  command(invite, 'list', 'List the invites and sign-in links that can still be used').action(
    action(async (cli) => {
      const result = await (await cli.operator()).call('invites.list', {});
      const rows = result.invites.map(({ inviteId, kind, createdBy, collections, use = [], expiresAt }) => [
        shortId(inviteId),
        kind,
        createdBy,
        [...collections, ...use.map((name) => `use of ${name}`)].join(', '),
        dateTime(expiresAt),
      ]);
      cli.printer.result(
        result,
        table(['ID', 'KIND', 'MADE BY', 'GRANTS', 'UNTIL'], rows, 'No invite is open.'),
      );
    }),
  );

  command(invite, 'cancel <id>', 'Cancel an open invite').action(
    action(async (cli, _, inviteId: string) =>
      cli.printer.result(await (await cli.operator()).call('invites.cancel', { inviteId }), 'Cancelled.'),
    ),
  );

  command(program, 'open', 'Make a single-use link that signs a browser in')
    .option('--phone', 'for a phone, which may see devices and approve them')
    .option(
      '--collection <name>',
      'let the phone hand out this collection instead of "default" (repeatable)',
      several,
    )
    .option('--no-vault', 'let the phone hand out no secrets')
    .option(
      '--by-name',
      'use the gateway’s .local name, so that the phone stays signed in when its address changes',
    )
    .action(
      action(
        async (cli, { phone, byName, ...options }: GrantOptions & { phone?: boolean; byName?: boolean }) => {
          const collections = chosenCollections(options);
          if (collections && !phone)
            throw new ClawdiaError('USAGE', 'Only a phone is limited to some collections.', 'Add --phone.');
          if (byName && !phone)
            throw new ClawdiaError('USAGE', 'Only a phone signs in by name.', 'Add --phone.');
          const operator = await cli.operator();
          await confirmRevealed(cli, operator, 'A machine that the phone approves', collections);
          await printSignIn(operator, cli.printer, phone, { collections, byName });
        },
      ),
    );
}

function warnOfAddress(operator: Operator, printer: Printer, url: string): void {
  const warning = operator.isRemote && otherAddressWarning(url, operator.connection);
  if (warning) printer.warn(warning);
}

async function printSignIn(
  operator: Operator,
  printer: Printer,
  phone = false,
  { collections, byName }: { collections?: string[]; byName?: boolean } = {},
): Promise<void> {
  const limited = operator.control.supports('phone-limits');
  if (collections && !limited) throw gatewayTooOld('limit what a phone hands out');
  if (byName && !limited) throw gatewayTooOld('sign a phone in by name');
  const { link, expiresAt, reachable, fingerprint } = await operator.call('browsers.invite', {
    as: phone ? 'approver' : 'admin',
    collections,
    byName,
  });
  if (phone && process.stdout.isTTY) await printer.qr(link);
  printer.note(
    `${phone ? 'Scan this with your phone' : 'Open this in a browser'}. It works once, within ten minutes. \`clawdia open\` makes another.`,
  );
  printer.result({ event: 'sign-in', link, url: link, expiresAt }, link);
  if (phone && limited)
    printer.note(
      `The phone may hand out ${(collections ?? [DEFAULT_COLLECTION]).join(', ') || 'no secrets'}.`,
    );
  warnOfAddress(operator, printer, link);
  if (fingerprint)
    printer.note('The browser will warn of the certificate, which the gateway made itself. Choose to go on.');
  if (phone && !reachable) printer.note(NOT_REACHABLE);
}

export async function printOwnSignIn(profile: Profile, printer: Printer): Promise<void> {
  const operator = await Operator.connect(profile, EMBEDDED);
  await printSignIn(operator, printer).finally(() => operator.close());
}
