// The view of membership that the vault needs. It is declared here because `membership/` imports the vault,
// so the vault cannot import it back.

import type { Transaction } from '../../storage/sql/database';

export interface Member {
  deviceId: string;
  displayName: string;
  ageRecipient?: string;
  revokedAtMs?: number;
  /** The devices and recovery keys that let it in. */
  makers: string[];
  /** The collections that it was approved for, and that no owner has granted yet. */
  wanted: string[];
  /** The collections whose keys it may use without reading them. */
  use?: string[];
}

export interface Members {
  /** Finds a device even if it has been revoked. */
  get(deviceId: string | undefined): Member | undefined;
  /** Finds a device unless it has been revoked. */
  member(deviceId: string | undefined): Member | undefined;
  members(): Member[];
  setAccess(tx: Transaction, deviceId: string, access: Pick<Member, 'use' | 'wanted'>): Promise<void>;
}
