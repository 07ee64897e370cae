import type { Role } from '../protocol/records/scopes';

/** What a joining machine shows while it waits for approval. */
export interface Waiting {
  requestId: string;
  command: string;
  checkWords?: string;
  code?: { userCode: string; verificationUri: string; verificationUriComplete: string; expiresAtMs: number };
}

export interface JoinOptions {
  role: Role;
  mode?: 'cli' | 'ui';
  name?: string;
  code?: boolean;
  ssh?: string;
  pinAnyway?: boolean;
  timeoutMs?: number;
  signal?: AbortSignal;
  onWaiting(waiting: Waiting): void;
}
