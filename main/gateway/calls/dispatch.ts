import { passkeyRequired } from '../../membership/passkeys';
import { ClawdiaError } from '../../protocol/errors';
import { parseAs } from '../../protocol/json';
import { contractOf, type MethodName } from '../../protocol/methods/table';
import { label } from '../../protocol/text/text';
import type { Hub } from '../hub';
import { actionOf, browserOf } from '../methods/browsers';
import { METHODS } from '../methods/table';
import { modeDisabled } from '../mode';
import { authorise } from './authorise';
import type { Call } from './call';

/**
 * Authorises a call, parses its parameters and runs its handler. Every method call passes through here, from
 * any kind of socket or from HTTP.
 */
export async function dispatch(hub: Hub, name: string, raw: unknown, call: Call): Promise<unknown> {
  const { caller, source } = call;
  const contract = contractOf(name);
  if (!contract)
    throw new ClawdiaError(
      'INVALID_REQUEST',
      `unknown method: ${label(name)}`,
      '`hello-ok` lists the methods.',
    );
  authorise(caller, contract.access);
  if (contract.mode === 'full' && hub.mode !== 'full') throw modeDisabled();

  const fromBrowser = caller.kind === 'browser';
  const { assertion, ...given } = (fromBrowser ? (raw ?? {}) : {}) as { assertion?: unknown };
  const params = parseAs(contract.params, fromBrowser ? given : (raw ?? {}), `${name} params`);
  const requirePasskey = async () => {
    if (!fromBrowser) return;
    if (!assertion) throw passkeyRequired('From a browser, this needs a passkey.');
    await hub.passkeys.assert(browserOf({ hub, caller }), source.origin, actionOf(name, given), assertion);
  };
  if (contract.passkey === 'always') await requirePasskey();
  return METHODS[name as MethodName](params as never, { ...call, hub, requirePasskey });
}
