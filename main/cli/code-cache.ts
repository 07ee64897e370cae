// Compiling takes most of a short command's time, so V8's compiled code is cached between runs. Node has its
// own compile cache only from version 22.
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Script } from 'node:vm';

const DIGEST_BYTES = 20;
/**
 * After a full cache hit, only about one run in this many checks whether it has compiled more code than the
 * cache holds.
 */
const RUNS_PER_LOOK = 8;

export interface CachePlace {
  folder: string;
  /** Identifies the build, because V8 checks cached code only against the length of the source. */
  build: string;
  /** Each command has its own cache file, so that it loads no other command's code. */
  command: string;
}

function pathOf({ folder, build, command }: CachePlace): string {
  return join(folder, `clawdia-${build}-${process.version}-${process.arch}-${command}`);
}

/**
 * A checksum against corruption, on which V8 may crash. It need not resist tampering, as only this user can
 * write the folder.
 */
function digestOf(content: Buffer): Buffer {
  return createHash('sha1').update(content).digest();
}

/** The file is a digest, a line that lists each piece with its length, and the pieces' code. */
function readCache(place: CachePlace): Map<string, Buffer> {
  const pieces = new Map<string, Buffer>();
  try {
    const file = readFileSync(pathOf(place));
    if (!digestOf(file.subarray(DIGEST_BYTES)).equals(file.subarray(0, DIGEST_BYTES))) return pieces;
    let at = file.indexOf('\n', DIGEST_BYTES) + 1;
    for (const [name, length] of JSON.parse(file.toString('utf8', DIGEST_BYTES, at))) {
      pieces.set(name, file.subarray(at, at + length));
      at += length;
    }
  } catch {
    // There is no usable cache yet.
  }
  return pieces;
}

function writeCache(place: CachePlace, pieces: [string, Buffer][]): void {
  const { folder, build } = place;
  const list = JSON.stringify(pieces.map(([name, code]) => [name, code.length]));
  const content = Buffer.concat([Buffer.from(`${list}\n`), ...pieces.map(([, code]) => code)]);
  const staged = `${pathOf(place)}.${process.pid}`;
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    try {
      writeFileSync(staged, Buffer.concat([digestOf(content), content]), { mode: 0o600 });
      renameSync(staged, pathOf(place));
    } finally {
      rmSync(staged, { force: true });
    }
    for (const name of readdirSync(folder))
      if (name.startsWith('clawdia-') && !name.includes(build)) rmSync(join(folder, name), { force: true });
  } catch {
    // A read-only or full disk only makes the next start slower.
  }
}

/**
 * Built-in modules that are loaded lazily. Libraries require them at start-up, and most commands never use
 * them.
 */
const SELDOM_USED = /^(node:)?(child_process|https|zlib|readline|os|fs\/promises|timers\/promises)$/;

function atFirstUse(load: () => object): object {
  return new Proxy(
    {},
    {
      get: (_, key) => Reflect.get(load(), key),
      ownKeys: () => Object.keys(load()),
      getOwnPropertyDescriptor: (_, key) => ({
        get: () => Reflect.get(load(), key),
        enumerable: true,
        configurable: true,
      }),
    },
  );
}

/**
 * Loads the CommonJS chunks ("pieces") of one folder, with V8's cached code. They are read as Latin-1, which
 * is safe because the build makes them ASCII.
 */
export class CachedPieces {
  private readonly cached: Map<string, Buffer>;
  private readonly loaded = new Map<string, { script: Script; module: { exports: unknown } }>();
  private readonly requireOther: NodeJS.Require;
  private cachedBytes = 0;
  private missed = false;

  constructor(
    private readonly folder: string,
    private readonly place?: CachePlace,
  ) {
    this.cached = place ? readCache(place) : new Map();
    this.requireOther = createRequire(`${folder}/`);
  }

  readonly require = (name: string): unknown => {
    if (SELDOM_USED.test(name)) return atFirstUse(() => this.requireOther(name));
    if (!/^\.\/[\w.-]+\.cjs$/.test(name)) return this.requireOther(name);
    const known = this.loaded.get(name);
    if (known) return known.module.exports;
    const filename = join(this.folder, name);
    const cachedData = this.cached.get(name);
    const source = `(function (exports, require, module, __dirname) {${readFileSync(filename, 'latin1')}\n})`;
    const script = new Script(source, { filename, cachedData });
    if (!cachedData || script.cachedDataRejected) this.missed = true;
    else this.cachedBytes += cachedData.length;
    const module = { exports: {} };
    this.loaded.set(name, { script, module });
    script.runInThisContext()(module.exports, this.require, module, this.folder);
    return module.exports;
  };

  /**
   * Writes the code compiled so far to the cache, if the cache missed or is found to hold noticeably less.
   */
  save(): void {
    if (!this.place || (!this.missed && Math.random() * RUNS_PER_LOOK > 1)) return;
    const now = new Map([...this.loaded].map(([name, { script }]) => [name, script.createCachedData()]));
    const bytes = [...now.values()].reduce((sum, code) => sum + code.length, 0);
    if (this.missed || bytes > 1.02 * this.cachedBytes)
      writeCache(this.place, [...new Map([...this.cached, ...now])]);
  }
}
