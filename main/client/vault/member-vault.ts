import { ClawdiaError } from '../../protocol/errors';
import { type Identity, LOCAL } from '../../storage/keys/identity';
import type { Documents } from '../../vault/documents';
import type { ReadingKey } from '../../vault/reader/keyring';
import type { VaultReader } from '../../vault/reader/reader';
import type { Dialled } from '../control/handshake';
import { notOnOpenClaw } from '../control/openclaw';
import type { Profile } from '../profile/profile';
import { refreshCopy } from './copy/refresh';
import { documentsOver, readerOver, VaultMemory } from './rollback-memory';

/** This machine's keys for the vault of the gateway that it has reached. */
export async function vaultIdentity(profile: Profile, dialled: Dialled): Promise<Identity> {
  if (!dialled.control.hello.clawdia) throw notOnOpenClaw();
  const identity =
    dialled.connection.endpoint === LOCAL ? await profile.identities.load(LOCAL) : dialled.identity;
  if (identity) return identity;
  throw new ClawdiaError(
    'VAULT_NO_ACCESS',
    'This machine has no key for that vault.',
    'A blind gateway and the shared token read nothing. Use a machine that has joined.',
  );
}

/**
 * Read-only access to a vault, with one key over one connection. It loads none of the code that only owners
 * need.
 */
export class MemberVault {
  reader: VaultReader;
  use: string[];
  readonly memory: VaultMemory;

  constructor(
    private readonly profile: Profile,
    private readonly dialled: Dialled,
    private readonly key: ReadingKey,
  ) {
    this.memory = new VaultMemory(profile, dialled.connection);
    this.reader = readerOver(dialled.control, this.memory, key);
    this.use = dialled.control.hello.clawdia?.use ?? [];
  }

  get documents(): Documents | undefined {
    return documentsOver(this.dialled.control, this.memory);
  }

  async refreshCopy(): Promise<void> {
    const { profile, reader, memory } = this;
    const { connection, control: gateway } = this.dialled;
    await refreshCopy({
      profile,
      connection,
      gateway,
      reader,
      memory,
      hasDocuments: this.documents !== undefined,
    });
  }

  /** Forgets what has been verified, so that the next read checks the log from its first record. */
  startOver(): void {
    this.reader = readerOver(this.dialled.control, this.memory, this.key, { wholeLog: true });
  }
}
