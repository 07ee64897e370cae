import * as z from 'zod';
import type { Clock } from '../platform/clock';
import { isLoopback, isPrivate } from '../platform/network/addresses';
import { isMismatch, sshError } from '../platform/ssh/config';
import type { SshProbe } from '../platform/ssh/probe';
import { messageOf } from '../protocol/errors';
import { LIMITS, TIMES } from '../protocol/limits';
import { gatewayActor } from '../storage/audit';
import type { Settings } from '../storage/settings';
import type { Admission } from './admission';
import type { Devices } from './devices';
import type { DeviceRequest, Requests } from './requests';

/** The command run over SSH. It is constant, so that a request cannot inject anything into it. */
const COMMAND = 'clawdia identity --json';

const answerSchema = z.object({
  identities: z.array(z.object({ publicKey: z.string(), ageRecipient: z.string() })),
});

interface Parts {
  requests: Requests;
  devices: Devices;
  admission: Admission;
  settings: Settings;
  clock: Clock;
  ssh: SshProbe;
}

/**
 * Approves a device's first request automatically, if an SSH login to the request's address shows that the
 * machine there holds both of the request's keys.
 */
export class SshProof {
  private readonly probing = new Set<string>();
  private readonly coolingUntil = new Map<string, number>();

  constructor(private readonly parts: Parts) {}

  async consider(request: DeviceRequest): Promise<void> {
    const { settings, requests } = this.parts;
    if (!settings.current.sshProof || request.code) return;
    try {
      await this.probe(request, this.checkPolicy(request));
    } catch (error) {
      requests.note(request, `Not verified over SSH. ${messageOf(error)}`);
    }
  }

  private async probe(request: DeviceRequest, address: string): Promise<void> {
    const { requests, admission, settings, clock } = this.parts;
    if ((this.coolingUntil.get(address) ?? 0) > clock.now())
      throw refusal('A machine at that address failed the check a moment ago.');
    if (this.probing.has(address) || this.probing.size >= LIMITS.sshProbes)
      throw refusal('Too many checks are running.');
    this.probing.add(address);
    try {
      requests.note(request, 'Checking this machine over SSH…');
      const listed = await this.parts.ssh.hostAt(settings.current.sshProofHosts, address);
      if (!listed && !isPrivate(address))
        throw refusal('Its address is not private, and not among the hosts that you listed.');
      await this.checkKeys(listed ?? address, request);
      const confirm = () => {
        const { sshProof, sshProofHosts, pairingPaused } = settings.current;
        if (!sshProof || pairingPaused || (listed && !sshProofHosts.includes(listed)))
          throw refusal('The settings changed during the check.');
        this.checkPolicy(request);
      };
      const collections = settings.current.sshProofCollections;
      await admission.approve({ ...gatewayActor('ssh'), confirm }, request.requestId, {
        via: 'ssh',
        collections,
        reveals: [],
      });
    } catch (error) {
      if (isMismatch(error)) this.coolingUntil.set(address, clock.now() + TIMES.sshCoolDown);
      throw error;
    } finally {
      this.probing.delete(address);
    }
  }

  /** Throws unless the request is eligible for approval by SSH, and returns the address to check. */
  private checkPolicy({ applicant, roles, scopes, direct }: DeviceRequest): string {
    const { deviceId, remoteIp, ageRecipient } = applicant;
    if (roles.includes('operator') || scopes.length > 0) throw refusal('It asks for an operator’s rights.');
    const rejected = this.parts.requests.history(
      (past) => past.applicant.deviceId === deviceId && past.state === 'rejected',
    );
    if (this.parts.devices.get(deviceId) || rejected.length > 0)
      throw refusal('You have decided on this machine before.');
    if (!remoteIp || !direct || isLoopback(remoteIp))
      throw refusal('It came from this machine or through a proxy, so its address says nothing.');
    if (!ageRecipient) throw refusal('It is not a Clawdia agent.');
    return remoteIp;
  }

  private async checkKeys(target: string, { applicant }: DeviceRequest): Promise<void> {
    const { code, stdout } = await this.parts.ssh.run(target, COMMAND);
    const answer = code === 0 ? readAnswer(stdout) : undefined;
    if (!answer)
      throw refusal(`\`${COMMAND}\` did not run there. It must be on the PATH of a non-interactive login.`);
    const same = answer.identities.some(
      ({ publicKey, ageRecipient }) =>
        publicKey === applicant.publicKey && ageRecipient === applicant.ageRecipient,
    );
    if (!same) throw refusal('The machine at that address holds other keys than this request.', 'other-keys');
  }
}

/** Parses only the last line of the output, since a login script may print before it. */
function readAnswer(stdout: string) {
  try {
    return answerSchema.parse(JSON.parse(stdout.trim().split('\n').at(-1) ?? ''));
  } catch {
    return undefined;
  }
}

function refusal(message: string, reason = 'policy') {
  return sshError(reason, message, 'Compare the check words, and decide on the card.');
}
