import { join } from '../agent/join';
import type { Waiting } from '../agent/join-options';
import { ClawdiaError } from '../protocol/errors';
import { readDestination } from '../protocol/pairing/links';
import type { Fault } from '../protocol/records/warnings';
import { LOCAL } from '../storage/keys/identity';
import type { Gateways } from './gateways';

export type JoinState =
  | { step: 'idle' | 'connecting' }
  | { step: 'waiting'; waiting: Waiting }
  | { step: 'joined'; name: string; own: boolean; collections: string[] }
  | { step: 'failed'; fault: Fault };

/** Tracks this machine's attempt to join a gateway, for the Join screen. It outlives the window. */
export class Joining {
  state: JoinState = { step: 'idle' };
  private attempt?: AbortController;

  constructor(private readonly gateways: Gateways) {}

  async begin(pasted: string): Promise<void> {
    const destination = readDestination(pasted);
    this.cancel();
    this.attempt = new AbortController();
    const { signal } = this.attempt;
    const set = (state: JoinState) => signal.aborted || this.set(state);
    set({ step: 'connecting' });
    const code = !destination.token && !destination.bootstrapToken;
    void join(this.gateways.profile, destination, {
      role: 'node',
      mode: 'ui',
      code,
      signal,
      onWaiting: (waiting) => set({ step: 'waiting', waiting }),
    })
      .then(async ({ connection, vault }) => {
        await this.gateways.joined(connection.endpoint);
        set({
          step: 'joined',
          name: connection.name,
          own: connection.endpoint === LOCAL,
          collections: vault?.collections ?? [],
        });
      })
      .catch((error) => set({ step: 'failed', fault: ClawdiaError.from(error).toBody().error }));
  }

  cancel(): void {
    this.attempt?.abort();
    this.set({ step: 'idle' });
  }

  private set(state: JoinState): void {
    this.state = state;
    this.gateways.changed.emit();
  }
}
