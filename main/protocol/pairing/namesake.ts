import { ClawdiaError } from '../errors';
import type { Card } from '../records/views';

/** The member whose name a request has, if it may be replaced. An owner and the gateway's machine may not. */
export function replaceable({ namesake }: Card): string | undefined {
  return namesake?.needed ? undefined : namesake?.deviceId;
}

export function replacedBy(card: Card): string {
  const deviceId = replaceable(card);
  if (deviceId) return deviceId;
  throw new ClawdiaError(
    'NOT_FOUND',
    `No machine called ${card.displayName} can be replaced.`,
    'Approve it without --replace.',
  );
}
