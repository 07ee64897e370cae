import { type Channel, Channels } from '../../broker/wire/channels';
import type { RequestHead } from '../../broker/wire/http-heads';
import { ClawdiaError, isAway, isCutOff } from '../../protocol/errors';
import { SECOND, TIMES } from '../../protocol/limits';
import { badReply, gatewayTooOld } from '../../protocol/wire/replies';
import type { Control } from '../control/control';
import { Operator } from '../control/operator';
import type { Connection } from '../profile/connections';
import type { Profile } from '../profile/profile';

/** Rewords a connection error to explain why a brokered request cannot get its key. */
function explained(error: unknown): ClawdiaError {
  const fault = ClawdiaError.from(error);
  if (isCutOff(fault))
    return new ClawdiaError(
      'DEVICE_REVOKED',
      'The gateway has cut this machine off, so it can use no key.',
      '`clawdia status` says how it stands.',
    );
  if (!isAway(fault)) return fault;
  return new ClawdiaError(
    'BROKER_UNAVAILABLE',
    `The gateway, which adds the key, is asleep or out of reach. ${fault.message}`,
    'Wake its machine, and try again.',
  );
}

/**
 * This machine's connection to the gateway for brokered requests. If it has closed, the next request
 * reconnects.
 */
export class GatewayLink {
  private current?: Promise<{ control: Control; channels: Channels }>;
  private readonly over = new AbortController();
  private asking = false;

  constructor(
    private readonly profile: Profile,
    private readonly connection: Connection,
  ) {
    this.connect().catch(() => {});
  }

  async open(head: RequestHead): Promise<Channel> {
    const { control, channels } = await this.connect();
    const channel = channels.open(head);
    // A sleeping gateway does not close the socket, so it looks just like a slow provider. If no reply has
    // begun after a second, ping it.
    const timer = setTimeout(() => channel.onHead && void this.checkAwake(control), SECOND);
    return channel.once('close', () => clearTimeout(timer));
  }

  close(): void {
    this.over.abort();
    void this.current?.then(
      ({ control }) => control.close(),
      () => {},
    );
  }

  private connect() {
    this.current ??= this.dial().catch((error) => {
      this.current = undefined;
      throw explained(error);
    });
    return this.current;
  }

  private async dial() {
    const { profile } = this;
    const { control } = await Operator.asMember(
      profile,
      profile.connections.latest(this.connection),
      false,
      this.over.signal,
    );
    if (!control.supports('use')) {
      control.close();
      throw gatewayTooOld('add a key to a request');
    }
    const channels = new Channels((frame, flushed) => control.socket.sendSoon(frame, flushed));
    control.onBinary = (frame) =>
      channels.receive(frame) || control.socket.end(badReply('a brokered reply is malformed'));
    void control.closed.then((reason) => {
      this.current = undefined;
      channels.close(explained(reason));
    });
    return { control, channels };
  }

  private async checkAwake(control: Control): Promise<void> {
    if (this.asking) return;
    this.asking = true;
    if (!(await control.answers(TIMES.brokerSilence)))
      control.socket.end(
        new ClawdiaError('TIMEOUT', 'It has stopped answering.', 'Wake the gateway, and try again.'),
      );
    this.asking = false;
  }
}
