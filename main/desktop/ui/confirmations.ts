import type { GatewayWatch } from '../../client/control/gateway-watch';
import { describeAddition } from '../../client/owner/additions';
import { keepLapsing, lapsingWith } from '../../client/owner/lapse';
import { additionsOf, revokeAdditions } from '../../client/owner/revoke';
import { whoWouldRead } from '../../client/owner/standings';
import type { Connection } from '../../client/profile/connections';
import { describeLapse, listed } from '../../presentation/protection';
import type { RecipientRow } from '../../protocol/methods/vault';
import { label, shortId } from '../../protocol/text/text';
import type { Progress } from '../../vault/owner/change';
import { sharingWith } from '../../vault/owner/protection/release';
import type { Place } from '../../vault/state';
import type { Dialogs } from './dialogs';

const LISTED = 12;

/** Returns a callback that reports a local re-key with the same progress event as the gateway emits. */
export function progressOf(watch: GatewayWatch): Progress {
  return (done, total) => watch.events.emit({ event: 'vault.progress', payload: { done, total } });
}

function nameOf(row: RecipientRow | undefined, key: string): string {
  return row
    ? `${label(row.displayName)} (${row.device_id ? shortId(row.device_id) : key.slice(0, 12)})`
    : key;
}

/** Runs irreversible actions, each confirmed in a native dialog that no web page can fake or answer. */
export class Decisions {
  constructor(private readonly dialogs: Dialogs) {}

  async revoke(watch: GatewayWatch, id: string): Promise<void> {
    const { deviceId, displayName, vault } = await watch.operator.call('devices.find', { id });
    const secrets = vault?.collections.length
      ? ' The vault gets a new key, and you are shown which secrets to change.'
      : vault?.use
        ? ' It can use your keys no more.'
        : '';
    const { operator } = watch;
    const { added = [] } = operator.control.offers('devices.added')
      ? await operator.call('devices.added', { id: deviceId })
      : {};
    const browsers = added.some(({ kind }) => kind === 'browser')
      ? ' So is any phone or browser that it signed in.'
      : '';
    await this.confirmRevoke(
      watch,
      deviceId,
      `Revoke ${label(displayName)} (${shortId(deviceId)})?`,
      `Its running work ends, and it is cut off at once.${browsers}${secrets}`,
    );
    await operator.revoke(deviceId, progressOf(watch));
    watch.events.emit({ event: 'devices.changed' });
    if (operator.connection.product === 'clawdia' && operator.dialled.identity?.deviceId !== deviceId)
      await this.offerAdditions(watch, deviceId);
  }

  /** For an owner, this also shows what it has signed, and signs that again. */
  private async confirmRevoke(
    { operator }: GatewayWatch,
    id: string,
    question: string,
    detail: string,
  ): Promise<void> {
    const lapsing = await lapsingWith(operator, [id]);
    const lines = lapsing ? describeLapse(lapsing).map((line) => `• ${label(line, 200)}`) : [];
    const outcome = lapsing?.canKeep
      ? 'This machine will sign what it has signed:'
      : 'What it has signed ends with it:';
    await this.dialogs.confirm(
      'Revoke',
      question,
      lapsing ? [detail, '', outcome, ...lines].join('\n') : detail,
    );
    if (lapsing?.canKeep) await keepLapsing(operator, lapsing);
  }

  async unprotect({ operator }: GatewayWatch, place: Place): Promise<void> {
    const vault = await operator.vault();
    const seen = await vault.reader.sync();
    const places = [place, ...(await vault.preview((change) => sharingWith(change, [place])))];
    const { effect } = await whoWouldRead(operator, seen, places);
    await this.dialogs.confirm('Unprotect', `Make ${listed(places.map(({ name }) => name))} plain?`, effect);
    await vault.unprotect(places, seen);
  }

  /** Lists what a revoked device or recovery key let in, with one button that revokes those too. */
  async offerAdditions(watch: GatewayWatch, id: string): Promise<void> {
    const additions = await additionsOf(watch.operator, id);
    const revocable = additions.added.filter(({ kept }) => !kept);
    if (revocable.length === 0) return;
    const lines = additions.added
      .slice(0, LISTED)
      .map(
        (one) =>
          `• ${label(describeAddition(one), 100)}, ${one.id.slice(0, one.kind === 'recovery' ? 12 : 8)}${one.kept ? ` (it stays: ${one.kept})` : ''}`,
      );
    const more = additions.added.length - lines.length;
    const choice = await this.dialogs.ask({
      type: 'warning',
      message: `${label(additions.displayName)} (${shortId(id)}) added these, and they still have access`,
      detail: [...lines, ...(more > 0 ? [`and ${more} more`] : [])].join('\n'),
      buttons: ['Keep them', 'Revoke these too'],
      defaultId: 0,
    });
    if (choice !== 1) return;
    await revokeAdditions(watch.operator, additions, progressOf(watch));
    watch.events.emit({ event: 'devices.changed' });
  }

  /**
   * Runs the re-key that is due. A remote gateway is not trusted to say that an owner or a recovery key was
   * revoked, so the user must confirm those.
   */
  async rekey(watch: GatewayWatch): Promise<void> {
    const { operator } = watch;
    const { recipients } = await operator.call('vault.recipients', {});
    await (await operator.vault()).rekey([], progressOf(watch), (signers) => {
      const names = signers.map(({ recipient }) =>
        nameOf(
          recipients.find(({ pubkey }) => pubkey === recipient),
          recipient,
        ),
      );
      return this.dialogs.confirm(
        'Re-key',
        `Take the vault from ${names.join(' and ')}?`,
        'The gateway says that this was revoked. It can no longer read or change the vault afterwards.',
      );
    });
  }

  async revokeRecipient(watch: GatewayWatch, recipient: string): Promise<void> {
    const { recipients } = await watch.operator.call('vault.recipients', {});
    const row = recipients.find(({ pubkey }) => pubkey === recipient);
    const name = nameOf(row, recipient);
    await this.confirmRevoke(
      watch,
      row?.device_id ?? recipient,
      `Take the vault from ${name}?`,
      'The vault gets a new key, and you are shown which secrets to change.',
    );
    await (await watch.operator.vault()).revoke(recipient, undefined, progressOf(watch));
    if (row?.owner || row?.kind === 'recovery') await this.offerAdditions(watch, row.device_id ?? recipient);
  }

  async rotateKey(watch: GatewayWatch): Promise<void> {
    await this.dialogs.confirm(
      'Void all tokens',
      'Void every token?',
      'Every other machine and phone is cut off, and must be approved again.',
    );
    await watch.operator.call('gateway.rotateKey', {});
  }

  confirmLosingKeys(verb: 'Reset' | 'Forget', { name }: Connection): Promise<void> {
    const question = verb === 'Forget' ? `Forget ${name}?` : `Reset this machine’s identity on ${name}?`;
    return this.dialogs.confirm(
      verb,
      question,
      'This machine’s keys for it are deleted. If it owns that vault, only the recovery key brings that back.',
    );
  }
}
