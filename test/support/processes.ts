import { execFileSync, spawn } from 'node:child_process';
import { existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { commandIn } from '../../main/cli/command-word';
import { IS_FAST_TIER, ROOT, scratch, until } from './basics';
import { spawnInProcess } from './in-process';

export const CLI = join(ROOT, 'dist/cli/clawdia.mjs');
/** The Node that runs the CLI. `npm test -- --node=26` chooses another. */
export const NODE = process.env.CLAWDIA_TEST_CLI_NODE ?? process.execPath;
/** The benchmark times processes, and a run with `--node` is about that Node. */
const ONLY_PROCESSES =
  !IS_FAST_TIER && (process.env.CLAWDIA_TEST_SUITE === 'bench' || 'CLAWDIA_TEST_CLI_NODE' in process.env);

/** Commands that only talk to a gateway and keep files. The others start programs, stay, or examine their process. */
const SHORT_COMMANDS =
  /^(vault|devices?|nodes|invite|open|join|pair|status|identity|connections|settings|audit|backup|restore|recover)$/;

function isShort(args) {
  // Commander writes these to the real standard output.
  if (args.some((word) => /^(-h|--help|help|-V|--version)$/.test(word))) return false;
  return (
    SHORT_COMMANDS.test(commandIn(args)) || (commandIn(args) === 'gateway' && args.includes('rotate-key'))
  );
}

let isDirectoryLent = false;

/** Files that a command names are relative to its home. There is one working directory, so one command has it. */
async function inDirectory(folder, work) {
  const before = process.cwd();
  isDirectoryLent = true;
  process.chdir(folder);
  try {
    return await work();
  } finally {
    process.chdir(before);
    isDirectoryLent = false;
  }
}

/** A process of our own, which is ended with the test, by its id. */
export class Running {
  stdout = '';
  stderr = '';

  constructor(
    [program, ...args],
    { later = onTestFinished, keepOutput = true, by = spawn, ...options } = {},
  ) {
    this.child = by(program, args, options);
    const chunks = [];
    if (keepOutput) {
      this.child.stdout?.on('data', (chunk) => {
        chunks.push(chunk);
        this.stdout += chunk;
      });
    }
    this.child.stderr?.setEncoding('utf8').on('data', (text) => {
      this.stderr += text;
    });
    this.child.stdin?.on('error', () => {});
    this.gone = new Promise((resolve) => this.child.on('exit', resolve).on('error', resolve));
    this.exited = new Promise((resolve, reject) => {
      this.child.on('error', reject).on('close', (code, signal) => {
        this.ended = true;
        resolve({ code, signal, stdout: this.stdout, stderr: this.stderr, bytes: Buffer.concat(chunks) });
      });
    });
    later(() => this.stop());
  }

  get pid() {
    return this.child.pid;
  }

  /** Waits for a pattern on either stream. */
  says(pattern, timeoutMs) {
    const found = () => {
      const match = pattern.exec(this.stdout) ?? pattern.exec(this.stderr);
      if (!match && this.ended)
        throw new Error(`It ended without saying ${pattern}:\n${this.stdout}\n${this.stderr}`);
      return match;
    };
    return until(found, () => `${pattern} in:\n${this.stdout}\n${this.stderr}`, timeoutMs);
  }

  /** Waits for a line of `--json` output. */
  async event(name) {
    return JSON.parse((await this.says(new RegExp(`^\\{"event":"${name}".*\\}(?=\n)`, 'm')))[0]);
  }

  async stop(signal = 'SIGTERM') {
    this.child.kill(signal);
    const force = setTimeout(() => this.child.kill('SIGKILL'), 5000);
    await this.gone;
    clearTimeout(force);
  }
}

export function sh(script, options) {
  return execFileSync('sh', ['-ec', script], {
    encoding: 'utf8',
    stdio: ['pipe', 'pipe', 'pipe'],
    ...options,
  });
}

/**
 * A separate machine, as far as Clawdia can tell: its own home and state, and the CLI.
 *
 * On a plain machine, `run`, `ok`, `json` and `refusal` run a short command inside the test's process, unless another
 * is running there. All else is a process of the built CLI, as is everything on a machine that is `real` or has its own
 * `cli`. In the fast tier, which has no processes, `start` and `gateway` stay inside too.
 */
export function machine({
  env: extra = {},
  prefix = [],
  later = onTestFinished,
  cli: chosenCli,
  real = chosenCli !== undefined || ONLY_PROCESSES,
} = {}) {
  const cli = chosenCli ?? [NODE, CLI];
  const home = scratch(later);
  const stateDir = extra.CLAWDIA_STATE_DIR ?? join(home, 'state');
  const env = {
    PATH: process.env.PATH,
    LANG: 'C.UTF-8',
    HOME: home,
    CLAWDIA_STATE_DIR: stateDir,
    CLAWDIA_DISCOVERY: process.env.CLAWDIA_DISCOVERY,
    NODE_COMPILE_CACHE: process.env.CLAWDIA_TEST_CODE_CACHE,
    ...(process.platform === 'darwin' && { CLAWDIA_KEYSTORE: 'file' }),
    ...extra,
  };
  const words = (command) => (typeof command === 'string' ? command.split(' ') : command);
  const isPlain =
    Object.keys(extra).length === 0 && prefix.length === 0 && cli.length === 2 && cli[1] === CLI;
  const inside = { by: (_node, [_cli, ...args], options) => spawnInProcess(args, options) };
  const given = JSON.stringify(env);
  const mayRunInside = () => isPlain && !real && JSON.stringify(env) === given;
  const self = {
    home,
    stateDir,
    env,
    /** Today's CLI with nothing special about it, so a test's own process can stand in for it. */
    isPlain,
    start: (command, options = {}) =>
      new Running([...prefix, ...cli, ...words(command)], {
        cwd: home,
        later,
        ...(IS_FAST_TIER && mayRunInside() && inside),
        ...options,
        env: { ...env, ...options.env },
      }),

    run(command, input, options) {
      const toEnd = (how) => {
        const running = self.start(command, how);
        running.child.stdin.end(input);
        return running.exited;
      };
      return mayRunInside() && !options && !isDirectoryLent && isShort(words(command))
        ? inDirectory(home, () => toEnd(inside))
        : toEnd(options);
    },

    /** Runs a command that must succeed, and returns what it printed. */
    async ok(command, input) {
      const { code, stdout, stderr } = await self.run(command, input);
      if (code !== 0) throw new Error(`clawdia ${command} exited ${code}: ${stderr}`);
      return stdout;
    },

    json: async (command, input) =>
      JSON.parse((await self.ok(['--json', ...words(command)], input)).trim().split('\n').at(-1)),

    /** The code of the error with which a command fails. */
    async refusal(command, input) {
      const { code, stderr } = await self.run(['--json', ...words(command)], input);
      return code === 0 ? 'ok' : JSON.parse(stderr.trim().split('\n').at(-1)).error.code;
    },

    async gateway(args = '--port 0') {
      const running = self.start(['gateway', '--json', ...words(args)]);
      return Object.assign(running, { url: (await running.event('ready')).url });
    },

    async agent(args = []) {
      const running = self.start(['agent', '--json', ...words(args)]);
      await running.event('connected');
      return running;
    },

    /** Knocks, has `owner` approve, and returns the device id. */
    async join(url, owner, { as = [], approve = [] } = {}) {
      const joining = self.start(['join', url, '--json', ...words(as)]);
      await owner.ok(['devices', 'approve', (await joining.event('waiting')).requestId, ...words(approve)]);
      const { deviceId } = await joining.event('paired');
      await joining.exited;
      return deviceId;
    },

    /** Runs a command on a real terminal. */
    terminal(command, options = {}) {
      const line = [...cli, ...words(command)].map((word) => `'${word}'`).join(' ');
      const running = new Running([...prefix, 'script', '-qefc', `stty cols 200; ${line}`, '/dev/null'], {
        cwd: home,
        later,
        env: { ...env, TERM: 'xterm', ...options.env },
      });
      return Object.assign(running, { type: (text) => running.child.stdin.write(`${text}\r`) });
    },

    /** Runs a script in a shell that finds `clawdia` as npm installs it: a link to the launcher. */
    shell(script, { shell = ['bash', '-c'], ...options } = {}) {
      const bin = join(home, 'bin');
      if (!existsSync(bin)) {
        mkdirSync(bin);
        symlinkSync(CLI, join(bin, 'clawdia'));
      }
      return new Running([...prefix, ...shell, script], {
        cwd: home,
        later,
        ...options,
        env: { ...env, PATH: `${bin}:${env.PATH}`, ...options.env },
      });
    },

    folder(...parts) {
      mkdirSync(join(stateDir, ...parts), { recursive: true, mode: 0o700 });
      return join(stateDir, ...parts);
    },
  };
  return self;
}
