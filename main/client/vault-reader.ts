import { ClawdiaError } from '../protocol/errors';
import type { Api } from '../protocol/methods/table';
import { type Head, headSchema } from '../protocol/vault';
import { JsonFile } from '../storage/json-file';
import type { VaultSource } from '../vault/format';
import { nodePrimitives } from '../vault/primitives';
import type { ReadingKey } from '../vault/reader/keyring';
import { VaultReader } from '../vault/reader/reader';
import type { Connection } from './connections';
import type { Profile } from './profile';

/** A reader over a socket, held to what this machine has pinned and seen of that gateway. */
export function readerOver(
  profile: Profile,
  socket: Api & { close(): void },
  connection: Connection,
  key: ReadingKey,
): VaultReader {
  const { ownerKey } = connection;
  const heads = new JsonFile(profile.headPath(connection), headSchema);
  const source: VaultSource = {
    async log(after) {
      const page = await socket.call('vault.log', { after });
      if (page.head.seq === 0 || ownerKey) return page;
      // A blind gateway has got its first owner, whose key the next handshake pins.
      socket.close();
      throw new ClawdiaError(
        'DISCONNECTED',
        'The vault was set up after this connection was made.',
        'Try again.',
      );
    },
    fetch: (request) => socket.call('vault.fetch', request),
  };
  const remember = async (head: Head) => {
    await heads.update((known) => (known && known.seq > head.seq ? known : head));
  };
  return new VaultReader(source, key, { ownerKey, newestHead: () => heads.read(), remember }, nodePrimitives);
}
