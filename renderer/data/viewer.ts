// Derives from the viewer's rights what each screen may offer, so nothing is offered that the gateway would
// refuse.
import { createContext, useContext } from 'react';
import { distinctName, type Named } from '../../main/presentation/devices';
import { allows, allowsAll, knownScopes } from '../../main/protocol/records/scopes';
import { scopesToApprove } from '../../main/protocol/records/surface';
import type { Card, DeviceRow, GatewayStatus } from '../../main/protocol/records/views';

export interface Standing {
  status: GatewayStatus;
  /** True in the app, and in a browser that has a passkey or can make one. */
  canConfirm: boolean;
  isBrowser: boolean;
}

export function viewerOf({ status, canConfirm, isBrowser }: Standing) {
  const { clawdia: gateway, scopes } = status;
  const isAdmin = allows(scopes, 'operator.admin');
  const has = (feature: string) => gateway?.features.includes(feature) ?? false;
  // An OpenClaw gateway has different rules, so everything is offered and it decides for itself.
  const outranks = (needed: string[]) => !gateway || allowsAll(scopes, knownScopes(needed));
  const hasVault = gateway?.mode === 'full' && gateway.vaultSetUp;
  return {
    status,
    gateway,
    isAdmin,
    canConfirm,
    has,
    hasVault,
    runsWork: gateway?.mode === 'full' && allows(scopes, 'operator.write'),
    seesUse: hasVault && isAdmin && has('use'),
    seesReads: hasVault && isAdmin && has('reads'),
    nameOf: (device: Named) => distinctName(device, gateway?.sharedNames),
    mayRename: (device: DeviceRow) => outranks(device.scopes),
    mayRevoke: (device: DeviceRow) => !device.local && canConfirm && outranks(device.scopes),
    maySuspend: (device: DeviceRow) =>
      has('suspend') &&
      !device.local &&
      device.suspendedAtMs === undefined &&
      device.deviceId !== gateway?.callerId &&
      (isBrowser || outranks(device.scopes)),
    mayUnsuspend: (device: DeviceRow) => device.suspendedAtMs !== undefined && isAdmin && canConfirm,
    mayApprove: ({ roles, scopes: asked, surface }: Card) =>
      outranks([...asked, ...scopesToApprove(surface.commands)]) &&
      (canConfirm || !roles.includes('operator')),
    mayReject: ({ returning }: Card) => canConfirm || !returning,
    mayResumePairing: isAdmin || canConfirm,
  };
}
export type Viewer = ReturnType<typeof viewerOf>;

export const ViewerContext = createContext<Viewer | undefined>(undefined);

export function useViewer(): Viewer {
  const viewer = useContext(ViewerContext);
  if (!viewer) throw new Error('The gateway has not answered yet.');
  return viewer;
}
