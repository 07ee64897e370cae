import { ClawdiaError } from '../protocol/errors';
import { JsonFile } from '../storage/json-file';
import { headSchema, type VaultSource } from '../vault/format';
import type { ReadingKey } from '../vault/keyring';
import { nodePrimitives } from '../vault/primitives';
import { VaultReader } from '../vault/reader';
import type { Dialled } from './dial';
import { notOnOpenClaw } from './openclaw';
import type { Profile } from './profile';

/** A reader over a control socket, held to what this machine has pinned and seen of that gateway. */
export function readerOver(profile: Profile, { control, connection }: Dialled, key: ReadingKey): VaultReader {
  const { ownerKey } = connection;
  if (!control.hello.clawdia) throw notOnOpenClaw();
  const heads = new JsonFile(profile.headPath(connection), headSchema);
  const source: VaultSource = {
    async log(after) {
      const page = await control.call('vault.log', { after });
      if (page.head.seq === 0 || ownerKey) return page;
      // A blind gateway has got its first owner, whose key the next handshake pins.
      control.close();
      throw new ClawdiaError(
        'DISCONNECTED',
        'The vault was set up after this connection was made.',
        'Try again.',
      );
    },
    fetch: (request) => control.call('vault.fetch', request),
  };
  const trust = {
    ownerKey,
    newestHead: () => heads.read(),
    remember: async (head: { seq: number; hash: string }) => {
      await heads.update((known) => (known && known.seq > head.seq ? known : head));
    },
  };
  return new VaultReader(source, key, trust, nodePrimitives);
}
