// Where a connection stands, and what a person can do about a refusal. The window and the CLI offer the same.

export interface Fault {
  code: string;
  message: string;
  hint?: string;
}

export type ConnectionState =
  | { state: 'connecting' | 'connected' | 'disconnected' }
  | { state: 'reconnecting'; attempt: number; delayMs: number; fault: Fault }
  | { state: 'failed'; fault: Fault };

export function describeState(status: ConnectionState): string {
  if (status.state === 'reconnecting') return `Reconnecting (attempt ${status.attempt})`;
  if (status.state === 'failed')
    return status.fault.code === 'PAIRING_REQUIRED' ? 'Waiting for approval' : 'Authentication failed';
  return { connecting: 'Connecting', connected: 'Connected', disconnected: 'Disconnected' }[status.state];
}

export const REMEDIES = {
  retry: { label: 'Retry' },
  'clear-token': { label: 'Clear the token and retry' },
  'reset-identity': { label: 'Reset this machine’s identity' },
  'shared-token': { label: 'Save and retry', asks: 'Gateway token' },
  'bearer-key': { label: 'Save and retry', asks: 'Bearer key' },
} as const;
export type Remedy = keyof typeof REMEDIES;

/** The default first. Cancelling is always possible too. */
export function remediesFor({ code }: Fault): [Remedy, ...Remedy[]] {
  if (code === 'AUTH_TOKEN_MISSING') return ['shared-token'];
  if (code === 'AUTH_PROXY_REFUSED') return ['bearer-key'];
  return /^AUTH_.*MISMATCH$|^DEVICE_REVOKED$/.test(code) ? ['clear-token', 'reset-identity'] : ['retry'];
}
