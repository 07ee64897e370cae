// The wording of connection states, and the remedies for a refused connection. The window and the CLI share
// both.

import type { ConnectionState } from '../protocol/records/connection-state';
import type { Fault } from '../protocol/records/warnings';

export function describeState(status: ConnectionState): string {
  if (status.state === 'reconnecting') return `Reconnecting (attempt ${status.attempt})`;
  if (status.state === 'failed') {
    if (status.fault.code === 'DEVICE_NOT_PAIRED') return 'Not paired';
    return status.fault.code === 'PAIRING_REQUIRED' ? 'Waiting for approval' : 'Authentication failed';
  }
  return { connecting: 'Connecting', connected: 'Connected', disconnected: 'Disconnected' }[status.state];
}

export const REMEDIES = {
  retry: { label: 'Retry' },
  'ask-control': { label: 'Ask for full control' },
  'clear-token': { label: 'Clear the token and retry' },
  'reset-identity': { label: 'Reset this machine’s identity' },
  'shared-token': { label: 'Save and retry', asks: 'Gateway token' },
  'bearer-key': { label: 'Save and retry', asks: 'Bearer key' },
} as const;
export type Remedy = keyof typeof REMEDIES;

/** Lists the remedies for a fault, the default first. Cancelling is always possible too. */
export function remediesFor({ code }: Fault): [Remedy, ...Remedy[]] {
  if (code === 'AUTH_TOKEN_MISSING') return ['shared-token'];
  if (code === 'DEVICE_NOT_PAIRED') return ['ask-control'];
  if (code === 'AUTH_PROXY_REFUSED') return ['bearer-key'];
  return /^AUTH_.*MISMATCH$|^DEVICE_REVOKED$/.test(code) ? ['clear-token', 'reset-identity'] : ['retry'];
}

/** Shown beside the remedies on a machine that manages a gateway, as each may send a new pairing request. */
export const ASKS_CONTROL_AGAIN =
  'If this machine is no longer a member, trying again asks the owner for full control.';
