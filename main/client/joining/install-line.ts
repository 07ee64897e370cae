import { ownPackage } from '../../platform/device-package';
import { installLine } from '../../protocol/pairing/install-line';
import { readDestination } from '../../protocol/pairing/links';
import type { Control } from '../control/control';

/**
 * The install one-liner for an invite link that has been checked. It names the hash of this machine's own
 * package, which is uploaded to the gateway if that lacks it. Undefined if there is no package, the gateway
 * is too old, or the caller is not an admin.
 */
export async function ownInstallLine(control: Control, link: string): Promise<string | undefined> {
  const own = ownPackage();
  if (!own || !control.supports('install-line') || !control.hello.auth?.scopes?.includes('operator.admin'))
    return undefined;
  const { sha256, content } = own;
  const { held } = await control.call('invites.package', { sha256 });
  if (!held) await control.call('invites.package', { sha256, content: content.toString('base64') });
  return installLine({ ...readDestination(link), sha256, link });
}
