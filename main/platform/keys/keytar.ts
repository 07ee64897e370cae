import { messageOf, systemCode } from '../../protocol/errors';

export type KeytarCall = { service: string; account: string } & (
  | { action: 'get' | 'delete' }
  | { action: 'set'; secret: string }
);
export type KeytarReply = { secret: string | null } | { failure: string };

/**
 * Makes one keytar call, and replies with the secret as read afterwards. keytar is loaded lazily, because
 * loading fails without libsecret.
 */
export async function callKeytar(call: KeytarCall): Promise<KeytarReply> {
  try {
    const keytar: typeof import('keytar') = require('keytar');
    if (call.action === 'set') await keytar.setPassword(call.service, call.account, call.secret);
    if (call.action === 'delete') await keytar.deletePassword(call.service, call.account);
    return { secret: await keytar.getPassword(call.service, call.account) };
  } catch (error) {
    const message = messageOf(error);
    if (systemCode(error) === 'MODULE_NOT_FOUND')
      return { failure: 'this copy of Clawdia has no keychain module' };
    return {
      failure: message.includes('native addon')
        ? 'its module does not load here, as it needs libsecret and glibc'
        : message,
    };
  }
}
