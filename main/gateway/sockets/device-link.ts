import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import * as z from 'zod';
import type { Link } from '../../fleet/presence';
import type { Holder } from '../../membership/credentials';
import { badSignature } from '../../membership/nonces';
import { verifySignature } from '../../platform/keys/signing';
import { ClawdiaError } from '../../protocol/errors';
import { keyField, signatureField } from '../../protocol/fields';
import { parseAs } from '../../protocol/json';
import { LIMITS } from '../../protocol/limits';
import {
  exitSchema,
  type Heartbeat,
  heartbeatSchema,
  outputSchema,
  type Stream,
} from '../../protocol/records/sessions';
import { CLOSE } from '../../protocol/wire/close-codes';
import {
  type Direction,
  type Envelope,
  EnvelopeReader,
  envelopeLine,
  replyLine,
} from '../../protocol/wire/envelope';
import { linkProof } from '../../protocol/wire/proofs';
import { deviceCaller, notSignedIn, offeredToken, proofRequired, requireHolder } from '../calls/caller';
import type { Hub } from '../hub';
import { answerCalls } from './calls';
import type { Peer } from './peer';

type Parts = Pick<
  Hub,
  | 'clock'
  | 'credentials'
  | 'devices'
  | 'dispatch'
  | 'log'
  | 'network'
  | 'peers'
  | 'presence'
  | 'sessions'
  | 'clones'
>;

const proofSchema = z.object({ signature: signatureField, pin: keyField.optional() });

/** A limit on unprocessed output, above what any agent that waits for `session.ack` can have sent. */
const UNREAD_BYTES = 2 * LIMITS.sessionWindowBytes * LIMITS.sessionsPerDevice;
/** Bytes counted for each queued chunk on top of its text, which also bounds the number of tiny chunks. */
const CHUNK_OVERHEAD = 256;

/**
 * Authenticates a device link, and returns the function that serves the socket. The token is checked before
 * the WebSocket upgrade, so that a bad one gets an HTTP 401.
 */
export async function acceptDeviceLink(hub: Parts, request: IncomingMessage): Promise<(peer: Peer) => void> {
  const token = offeredToken(request);
  if (!token) throw notSignedIn();
  const holder = await requireHolder(hub, token);
  if (holder.role !== 'node')
    throw new ClawdiaError('FORBIDDEN', 'The device link is for nodes.', 'Use the node’s token.');
  return (peer) => new DeviceLink(hub, peer, holder).open();
}

class DeviceLink implements Link {
  private readonly reader = new EnvelopeReader(LIMITS.handshakeFrameBytes);
  private readonly nonce = randomUUID();
  private readonly call: ReturnType<typeof answerCalls>;
  private unread = 0;
  private release?: () => void;
  private renewed = false;
  private beats = 0;
  private overtaken = 0;

  constructor(
    private readonly hub: Parts,
    private readonly peer: Peer,
    private readonly holder: Holder,
  ) {
    this.call = answerCalls(hub, peer);
  }

  open(): void {
    this.peer.onMessage((data) =>
      this.guard(() => {
        for (const envelope of this.reader.read(data)) this.receive(envelope);
      }),
    );
    if (this.holder.device.publicKey) this.send(this.nonce, 'challenge', { nonce: this.nonce });
    else this.guard(() => this.admit());
  }

  send(corrId: string, type: string, payload: unknown, direction: Direction = 'request'): void {
    this.peer.send(envelopeLine(corrId, type, direction, payload, this.hub.clock.now()));
  }

  /**
   * Runs `work`. If it throws, the error is sent and the link is closed, because parsing cannot continue
   * after a malformed line.
   */
  private guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      const fault = ClawdiaError.from(error);
      this.send(this.nonce, 'error', fault.toWire(), 'event');
      this.peer.close(CLOSE.refused, fault.code);
    }
  }

  private admit(): void {
    const { peers, presence, sessions } = this.hub;
    peers.admit(this.peer, deviceCaller(this.hub, this.holder, 'device link'));
    // `tick` events are dropped: the replies to its heartbeats already tell the device that the link is
    // alive.
    this.peer.encode = (event, payload) =>
      event === 'tick' ? undefined : envelopeLine('event', event, 'event', payload, this.hub.clock.now());
    this.reader.limit = LIMITS.envelopeBytes;
    this.peer.onEnd(() => {
      presence.unlink(this.holder.device.deviceId, this);
      sessions.linkClosed(this);
    });
    this.send(this.nonce, 'ready', {}, 'event');
  }

  private receive(envelope: Envelope): void {
    const { corrId, type, payload } = envelope;
    if (!this.peer.isOpen) return;
    if (!this.peer.caller) {
      this.prove(envelope);
      return;
    }
    try {
      if (type === 'heartbeat') this.heartbeat(corrId, payload);
      else if (type === 'session.stdout') this.output(corrId, 'stdout', payload);
      else if (type === 'session.stderr') this.output(corrId, 'stderr', payload);
      else if (type === 'session.exit')
        this.hub.sessions.exit(this, corrId, parseAs(exitSchema, payload, 'exit'));
      else
        this.call(type, payload, (outcome) =>
          this.peer.send(replyLine(corrId, type, outcome, this.hub.clock.now())),
        );
    } catch (error) {
      this.send(corrId, 'error', ClawdiaError.from(error).toWire(), 'response');
    }
  }

  private prove({ type, payload }: Envelope): void {
    if (type !== 'proof') throw proofRequired();
    const { signature, pin } = parseAs(proofSchema, payload, 'proof');
    if (!verifySignature(this.holder.device.publicKey ?? '', linkProof(this.nonce, pin), signature))
      throw badSignature();
    this.hub.network.checkSeen(pin);
    this.admit();
  }

  private heartbeat(corrId: string, payload: unknown): void {
    const { presence, credentials } = this.hub;
    const { device } = this.holder;
    const heartbeat = parseAs(heartbeatSchema, payload, 'heartbeat');
    this.lookForClone(heartbeat);
    presence.report(device.deviceId, this, heartbeat);
    this.hub.sessions.reported(device.deviceId, this, heartbeat.kept);
    this.send(corrId, 'heartbeat.ack', {}, 'response');
    if (this.renewed || !credentials.isDueForRenewal(this.holder)) return;
    this.renewed = true;
    void credentials
      .issue('device', device, 'node')
      .then((deviceJWT) => this.send(corrId, 'token.renewed', { deviceJWT }, 'event'));
  }

  /**
   * Detects a cloned device. An agent has one link, so heartbeats on an old link after a newer one has begun
   * come from another machine. Older agents send no `instance`, so for them it takes two such heartbeats: a
   * single one could merely be late.
   */
  private lookForClone({ instance }: Heartbeat): void {
    const { deviceId } = this.holder.device;
    const other = this.hub.presence.latest(deviceId);
    if (this.beats++ === 0 || !other || other.link === this) return;
    if (instance ? instance !== other.heartbeat.instance : ++this.overtaken > 1)
      this.hub.clones.note(deviceId);
  }

  /**
   * Passes output to its session. If a device keeps sending without waiting for acknowledgements, the socket
   * is paused to apply back-pressure.
   */
  private output(sessionId: string, stream: Stream, payload: unknown): void {
    const { data, at } = parseAs(outputSchema, payload, 'output');
    const cost = data.length + CHUNK_OVERHEAD;
    this.unread += cost;
    if (this.unread > UNREAD_BYTES) this.release ??= this.peer.hold();
    void this.hub.sessions.output(this, sessionId, stream, data, at).then(() => {
      this.unread -= cost;
      if (this.unread > UNREAD_BYTES / 2) return;
      this.release?.();
      this.release = undefined;
    });
  }
}
