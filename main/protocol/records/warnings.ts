// Things that need the owner's attention, in the form in which `gateway.status` lists them.

import { shortId } from '../text/text';

export interface Fault {
  code: string;
  message: string;
  hint?: string;
}

export function clonedFault(displayName: string): Fault {
  return {
    code: 'DEVICE_CLONED',
    message: `Two machines are using the keys of ${displayName}.`,
    hint: 'If you cloned its disk, run `clawdia join --as-new --name NAME` on the copy. If you did not, revoke it.',
  };
}

export function suspendedFault({ deviceId, displayName }: { deviceId: string; displayName: string }) {
  return {
    code: 'DEVICE_SUSPENDED',
    message: `${displayName} (${shortId(deviceId)}) is suspended.`,
    hint: 'It keeps what it has read. In the app or with `clawdia devices`, revoke it or let it back in.',
    deviceId,
  };
}
