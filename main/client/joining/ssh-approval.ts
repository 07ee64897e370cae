import { userInfo } from 'node:os';
import { isMismatch, sshError } from '../../platform/ssh/config';
import { messageOf } from '../../protocol/errors';
import { LIMITS, TIMES } from '../../protocol/limits';
import { hostAndPort, isLoopbackHost } from '../../protocol/pairing/address';
import type { Card } from '../../protocol/records/views';
import type { Operator } from '../control/operator';
import type { Profile } from '../profile/profile';

/** The remote command is a constant, so that nothing from a request can be injected into it. */
const COMMAND = 'id -un';

/**
 * Approves a node's silent request if this user can log in to the gateway's host over SSH under the same user
 * name. That proves only that the gateway is theirs, so it covers the first request of an admitted device and
 * nothing else.
 */
export class Voucher {
  /** By request id: a note for the request's card, which says that the check is running or why it failed. */
  readonly notes = new Map<string, string>();
  /** The device ids that have been checked. Each gets only one attempt. */
  private readonly tried = new Set<string>();
  private probing = 0;
  private coolingUntil = 0;

  constructor(
    private readonly profile: Profile,
    private readonly timeoutMs?: number,
  ) {}

  async consider(operator: Operator, card: Card): Promise<'approved' | 'failed' | 'passed over'> {
    if (!this.applies(card) || this.tried.has(card.deviceId)) return 'passed over';
    this.tried.add(card.deviceId);
    try {
      this.notes.set(card.requestId, 'Checking over SSH…');
      await this.probe(operator);
      const now = (await operator.call('requests.list', {})).cards.find(
        ({ requestId }) => requestId === card.requestId,
      );
      if (!now || !this.applies(now))
        throw new Error('The request or the settings changed during the check.');
      const ours = operator.connection.product === 'clawdia';
      await operator.call('node.pair.approve', { requestId: card.requestId, ...(ours && { vouched: true }) });
      this.notes.delete(card.requestId);
      return 'approved';
    } catch (error) {
      this.notes.set(card.requestId, `Not approved over SSH. ${messageOf(error)}`);
      return 'failed';
    }
  }

  private applies({ kind, silent }: Card): boolean {
    return kind === 'node' && silent === true && this.profile.preferences().sshVouch;
  }

  private async probe({ connection }: Operator): Promise<void> {
    const { clock, env } = this.profile;
    if (this.coolingUntil > clock.now()) throw new Error('The gateway’s host failed the check a moment ago.');
    if (this.probing >= LIMITS.sshProbes) throw new Error('Too many checks are running.');
    const { host } = hostAndPort(connection.url);
    const target = connection.ssh ?? (isLoopbackHost(host) ? 'localhost' : host);
    this.probing++;
    try {
      const { sshRun } = await import('../../platform/ssh/session');
      const { code, stdout } = await sshRun(target, COMMAND, { env, timeoutMs: this.timeoutMs });
      const { username } = userInfo();
      if (code !== 0 || stdout.trim().split('\n').at(-1) !== username) {
        throw sshError(
          'other-user',
          `The SSH login to ${target} is not as ${username}.`,
          'Decide on the card.',
        );
      }
    } catch (error) {
      if (isMismatch(error)) this.coolingUntil = clock.now() + TIMES.sshCoolDown;
      throw error;
    } finally {
      this.probing--;
    }
  }
}
