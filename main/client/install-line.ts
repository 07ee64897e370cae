import { ownPackage } from '../platform/device-package';
import { installLine } from '../protocol/install-line';
import { readDestination } from '../protocol/links';
import type { Control } from './control';

/**
 * The line for an invite that has been checked. Its hash is that of this machine's own copy, which a gateway that
 * lacks it is given to serve. Undefined where the gateway is too old for that, or the caller may not.
 */
export async function ownInstallLine(control: Control, link: string): Promise<string | undefined> {
  const own = ownPackage();
  if (!own || !control.offers('invites.package') || !control.hello.auth?.scopes?.includes('operator.admin'))
    return undefined;
  const { sha256, content } = own;
  const { held } = await control.call('invites.package', { sha256 });
  if (!held) await control.call('invites.package', { sha256, content: content.toString('base64') });
  return installLine({ ...readDestination(link), sha256, link });
}
