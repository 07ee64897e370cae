import type { GatewayWatch } from '../../client/control/gateway-watch';
import { whoWouldRead } from '../../client/owner/standings';
import type { Connection } from '../../client/profile/connections';
import {
  type Asker,
  askAndApply,
  askToRevoke,
  NEW_KEY,
  offerAdditions,
} from '../../client/revoking/questions';
import { revokerOf } from '../../client/revoking/revoker';
import { cancelled } from '../../platform/clock';
import { listed } from '../../presentation/protection';
import type { RecipientRow } from '../../protocol/methods/vault';
import { label, shortId } from '../../protocol/text/text';
import type { Progress } from '../../vault/owner/change';
import { sharingWith } from '../../vault/owner/protection/release';
import type { Place } from '../../vault/state';
import type { Dialogs } from './dialogs';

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

  /** `first` is as for `askToRevoke`. */
  revoke(watch: GatewayWatch, id: string, first?: () => Promise<unknown>): Promise<void> {
    return askToRevoke(revokerOf(watch.operator, progressOf(watch)), this.asker(watch), id, first);
  }

  private asker({ events }: GatewayWatch): Asker {
    const { dialogs } = this;
    return {
      confirm: (question, detail) => dialogs.confirm('Revoke', question, detail),
      async keep(message, detail) {
        const buttons = ['Cancel', 'Keep it', 'Let it end'];
        const choice = await dialogs.ask({ type: 'warning', message, detail, buttons, defaultId: 0 });
        if (choice === 0) throw cancelled();
        return choice === 1;
      },
      offer: (message, detail) => dialogs.agrees(['Keep them', 'Revoke these too'], message, detail),
      warn: async (message) => void (await dialogs.ask({ type: 'warning', message, buttons: ['OK'] })),
      changed: () => events.emit({ event: 'devices.changed' }),
    };
  }

  async unprotect({ operator }: GatewayWatch, place: Place): Promise<void> {
    const vault = await operator.vault();
    const seen = await vault.reader.sync();
    const places = [place, ...(await vault.preview((change) => sharingWith(change, [place])))];
    const { effect } = await whoWouldRead(operator, seen, places);
    await this.dialogs.confirm('Unprotect', `Make ${listed(places.map(({ name }) => name))} plain?`, effect);
    await vault.unprotect(places, seen);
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
    const [revoker, ask] = [revokerOf(watch.operator, progressOf(watch)), this.asker(watch)];
    const id = row?.device_id ?? recipient;
    await askAndApply(revoker, ask, { id, only: { recipient } }, [
      `Take the vault from ${nameOf(row, recipient)}?`,
      NEW_KEY,
    ]);
    if (row?.owner || row?.kind === 'recovery') await offerAdditions(revoker, ask, id);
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
