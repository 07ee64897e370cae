// Lists the hosts in the user's SSH configuration, and adds a new host's key to known_hosts.
import { createHash, createHmac, randomBytes } from 'node:crypto';
import { appendFileSync, existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import ssh2 from 'ssh2';
import { TIMES } from '../../protocol/limits';
import { sshHostField } from '../../protocol/records/settings';
import { storageFailure } from '../../protocol/storage-errors';
import { label } from '../../protocol/text/text';
import { type Environment, expandHome } from '../paths';
import { resolveSsh, sshError } from './config';
import { dialSsh } from './library';
import { tryByHand } from './login';

/** The aliases of ~/.ssh/config and the files that it includes, without patterns. */
export function configuredHosts(env: Environment): string[] {
  const [hosts, seen] = [new Set<string>(), new Set<string>()];
  const read = (path: string) => {
    if (seen.has(path)) return;
    seen.add(path);
    try {
      for (const [, keyword = '', rest = ''] of readFileSync(path, 'utf8').matchAll(
        /^[ \t]*(host|include)[ \t=]+([^#\r\n]*)/gim,
      )) {
        const words = (rest.match(/"[^"]*"|\S+/g) ?? []).map((word) => word.replaceAll('"', ''));
        if (keyword.toLowerCase() === 'include') for (const file of words.flatMap(included)) read(file);
        else for (const word of words) if (sshHostField.safeParse(word).success) hosts.add(word);
      }
    } catch {
      // Errors are ignored: the hosts are only suggestions, and `ssh` itself reports a bad file.
    }
  };
  read(env.CLAWDIA_SSH_CONFIG || expandHome('~/.ssh/config'));
  return [...hosts];
}

function included(pattern: string): string[] {
  const path = resolve(expandHome('~/.ssh'), expandHome(pattern));
  const name = new RegExp(
    `^${basename(path)
      .replace(/[^\w*?]/g, '\\$&')
      .replaceAll('*', '.*')
      .replaceAll('?', '.')}$`,
  );
  const names = existsSync(dirname(path)) ? readdirSync(dirname(path)).sort() : [];
  return names.filter((one) => name.test(one)).map((one) => join(dirname(path), one));
}

export interface OfferedKey {
  host: string;
  type: string;
  /** As `ssh-keygen -l` prints it. */
  fingerprint: string;
  /** Adds it to the user's known_hosts. */
  trust(): void;
}

/** Fetches the host key that a server presents, and disconnects before authenticating. */
export async function offeredHostKey(target: string, env: Environment): Promise<OfferedKey> {
  const route = await resolveSsh(target, env);
  const sock = dialSsh(route, env);
  const key = await new Promise<Buffer>((found, reject) => {
    const fail = (why: string) =>
      reject(sshError('unreachable', `SSH to ${target} failed: ${label(why, 160)}`, tryByHand(target)));
    const hostVerifier = (offered: Buffer) => {
      found(offered);
      return false;
    };
    new ssh2.Client()
      .on('error', ({ message }) => fail(message))
      .on('close', () => fail('it hung up'))
      .connect({ sock, username: route.user, readyTimeout: TIMES.ssh, hostVerifier });
  }).finally(() => sock.destroy());
  const type = key.toString('latin1', 4, 4 + key.readUInt32BE()).replace(/[^\w@.-]/g, '');
  return {
    host: route.knownAs,
    type,
    fingerprint: `SHA256:${createHash('sha256').update(key).digest('base64').replace(/=+$/, '')}`,
    trust() {
      const [file = expandHome('~/.ssh/known_hosts')] = route.knownHostsFiles;
      const salt = randomBytes(20);
      const hashed = `|1|${salt.toString('base64')}|${createHmac('sha1', salt).update(route.knownAs).digest('base64')}`;
      try {
        mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
        const gap = existsSync(file) && /[^\n]$/.test(readFileSync(file, 'latin1')) ? '\n' : '';
        appendFileSync(
          file,
          `${gap}${route.hashesKnownHosts ? hashed : route.knownAs} ${type} ${key.toString('base64')}\n`,
          { mode: 0o600 },
        );
      } catch (error) {
        throw storageFailure(file, error);
      }
    },
  };
}
