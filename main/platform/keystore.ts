import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { ClawdiaError } from '../protocol/errors';
import { JsonFile } from '../storage/json-file';
import { askKeychain } from './keychain';
import type { KeytarCall } from './keytar';
import { type Environment, stateTag } from './paths';

export interface SecretStore {
  get(name: string): Promise<string | undefined>;
  set(name: string, secret: string): Promise<void>;
}

const choiceSchema = z.object({
  kind: z.enum(['keychain', 'file']),
  /** The keychain service of this state directory. It is recorded, so the directory can be moved. */
  service: z.string(),
  /** Why files were chosen, where nobody asked for them. */
  reason: z.string().optional(),
  /** What is stored, so that "locked" can be told from "never had one". */
  names: z.array(z.string()),
});
type Choice = z.output<typeof choiceSchema>;

/** Private keys and tokens: in the OS keychain, or in 0600 files where there is none. */
export class Keystore implements SecretStore {
  private readonly record: JsonFile<Choice>;

  constructor(
    private readonly stateDir: string,
    private readonly env: Environment,
  ) {
    this.record = new JsonFile(join(stateDir, 'keystore.json'), choiceSchema);
  }

  /** The store in use, in a sentence too. Undefined until something has been stored. */
  describe(): { kind: Choice['kind']; text: string } | undefined {
    const choice = this.recorded();
    if (!choice) return undefined;
    if (choice.kind === 'keychain') return { kind: 'keychain', text: 'in the OS keychain' };
    const why = choice.reason ? ` (${choice.reason})` : '';
    return { kind: 'file', text: `in unencrypted 0600 files under ${join(this.stateDir, 'keys')}${why}` };
  }

  async get(name: string): Promise<string | undefined> {
    const choice = this.recorded();
    if (!choice?.names.includes(name)) return undefined;
    if (choice.kind === 'file') return this.file(name).require().secret;
    const secret = await this.ask({ action: 'get', service: choice.service, account: name });
    if (secret !== null) return secret;
    // keytar reports a cancelled unlock as a missing entry.
    throw new ClawdiaError(
      'KEYCHAIN_LOCKED',
      `The keychain is locked, or no longer holds "${name}".`,
      'Unlock it and try again. If the entry is gone for good, `clawdia identity --reset` starts afresh.',
    );
  }

  /** Returns only once the secret has been read back. */
  async set(name: string, secret: string): Promise<void> {
    const choice = this.recorded() ?? (await this.choose());
    if (choice.kind === 'file') await this.file(name).write({ secret });
    const stored =
      choice.kind === 'file'
        ? this.file(name).require().secret
        : await this.ask({ action: 'set', service: choice.service, account: name, secret });
    if (stored !== secret) {
      throw new ClawdiaError(
        'KEYCHAIN_LOCKED',
        `The keychain did not keep "${name}".`,
        'Unlock it and try again.',
      );
    }
    if (choice.names.includes(name)) return;
    await this.record.update((now = choice) => ({ ...now, names: [...new Set([...now.names, name])] }));
  }

  async delete(name: string): Promise<void> {
    const choice = this.recorded();
    if (!choice?.names.includes(name)) return;
    if (choice.kind === 'keychain')
      await this.ask({ action: 'delete', service: choice.service, account: name });
    await this.record.update((now = choice) => ({
      ...now,
      names: now.names.filter((kept) => kept !== name),
    }));
    rmSync(this.file(name).path, { force: true });
  }

  private wanted(): Choice['kind'] | undefined {
    const kind = this.env.CLAWDIA_KEYSTORE;
    if (!kind) return undefined;
    if (kind === 'keychain' || kind === 'file') return kind;
    throw new ClawdiaError(
      'USAGE',
      'CLAWDIA_KEYSTORE has an unknown value.',
      'Set it to "keychain" or "file".',
    );
  }

  private recorded(): Choice | undefined {
    const wanted = this.wanted();
    const choice = this.record.read();
    if (!choice && existsSync(join(this.stateDir, 'identities'))) this.record.require();
    if (choice && wanted && wanted !== choice.kind) {
      throw new ClawdiaError(
        'KEYCHAIN_UNAVAILABLE',
        `CLAWDIA_KEYSTORE is "${wanted}", but this machine's keys are in the "${choice.kind}" store.`,
        'Unset CLAWDIA_KEYSTORE, or use another CLAWDIA_STATE_DIR.',
      );
    }
    return choice;
  }

  private async choose(): Promise<Choice> {
    const service = `Clawdia ${stateTag(this.stateDir)}`;
    const wanted = this.wanted();
    if (wanted) return { kind: wanted, service, names: [] };
    const reason = await this.whyNoKeychain(service);
    return { kind: reason ? 'file' : 'keychain', service, reason, names: [] };
  }

  private async whyNoKeychain(service: string): Promise<string | undefined> {
    const { DBUS_SESSION_BUS_ADDRESS: bus, XDG_RUNTIME_DIR: runtime } = this.env;
    const hasBus = (bus && bus !== 'disabled:') || (runtime && existsSync(join(runtime, 'bus')));
    if (process.platform === 'linux' && !hasBus) return 'no keychain: there is no desktop session';
    const reply = await askKeychain({ action: 'get', service, account: 'probe' }, this.timeoutMs());
    return 'failure' in reply ? `no keychain: ${reply.failure}` : undefined;
  }

  private timeoutMs(): number | undefined {
    return Number(this.env.CLAWDIA_KEYCHAIN_TIMEOUT) * 1000 || undefined;
  }

  private async ask(call: KeytarCall): Promise<string | null> {
    const reply = await askKeychain(call, this.timeoutMs());
    if ('secret' in reply) return reply.secret;
    throw new ClawdiaError(
      'KEYCHAIN_UNAVAILABLE',
      `The keychain cannot be used: ${reply.failure}`,
      'Run this in your desktop session, with the keychain unlocked. For a new, unattended machine, set CLAWDIA_KEYSTORE=file.',
    );
  }

  private file(name: string) {
    return new JsonFile(join(this.stateDir, 'keys', `${name}.json`), z.object({ secret: z.string() }));
  }
}
