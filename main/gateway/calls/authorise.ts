// A caller's credential is checked at every call, and not only when its socket opens.

import { ClawdiaError } from '../../protocol/errors';
import type { Access } from '../../protocol/methods/contract';
import { allows } from '../../protocol/records/scopes';
import type { Caller } from './caller';

/** Throws unless the caller's credential is still valid and satisfies at least one entry of `access`. */
export function authorise(caller: Caller, access: Access[]): void {
  const fits = (way: Access) => {
    if (way === 'node') return caller.role === 'node';
    if (way === 'browser' || way === 'owner') return caller.kind === way;
    return caller.role === 'operator' && allows(caller.scopes, way);
  };
  caller.confirm();
  if (access.some(fits)) return;
  const requiredScopes = access.filter((way) => way.startsWith('operator.'));
  const [missingScope] = requiredScopes;
  if (caller.role === 'node' || access.join() === 'node') {
    throw new ClawdiaError(
      'INVALID_REQUEST',
      `unauthorized role: ${caller.role}`,
      'An operator joins with `clawdia join --operator`, and a node without that flag.',
    );
  }
  if (!missingScope)
    throw new ClawdiaError(
      'FORBIDDEN',
      `This is only for ${access.includes('owner') ? 'the owner’s socket' : 'a browser'}.`,
      'Do it there.',
    );
  throw new ClawdiaError('MISSING_SCOPE', `missing scope: ${missingScope}`, 'Use the owner’s app or CLI.', {
    missingScope,
    requiredScopes,
  });
}
