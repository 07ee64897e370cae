import type { Duplex } from 'node:stream';
import { ClawdiaError } from '../../protocol/errors';
import { TIMES } from '../../protocol/limits';
import { count } from '../../protocol/text/text';
import { cancelled, deadline, systemClock } from '../clock';
import type { Environment } from '../paths';
import { knownHostKeys, resolveSsh, sshError } from './config';
import { LibraryLogin } from './library';
import { type Login, type Output, tryByHand, unknownHost } from './login';
import { SystemLogin } from './openssh';

export interface SshOptions {
  env: Environment;
  timeoutMs?: number;
}

/** A login to a known host. It never prompts, and forwards no agent. */
export class SshSession {
  private login?: Login;
  private opening?: Promise<Login>;
  private closed = false;

  constructor(
    readonly target: string,
    private readonly env: Environment,
  ) {}

  /** Logs in if need be, and does some work within a deadline. A failure ends the login. */
  async within<T>(timeoutMs: number, work: (login: Login) => Promise<T>): Promise<T> {
    const { target } = this;
    this.opening ??= this.open();
    const late = () =>
      sshError(
        'timeout',
        `${target} did not answer over SSH within ${count(timeoutMs / 1000, 'second')}.`,
        tryByHand(target),
      );
    try {
      return await deadline(systemClock, timeoutMs, this.opening.then(work), late);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close(): void {
    this.closed = true;
    this.login?.close();
  }

  /** Tries the SSH library first, and falls back to OpenSSH if it cannot verify the host or log in. */
  private async open(): Promise<Login> {
    const { target, env } = this;
    const route = await resolveSsh(target, env);
    const keys = await knownHostKeys(route, env);
    const othersVouch = keys.hasAuthority || route.hasKnownHostsCommand;
    if (keys.trusted.length === 0 && !othersVouch) throw unknownHost(route, target);
    if (this.closed) throw cancelled();
    if (keys.trusted.length > 0) {
      const library = new LibraryLogin(target, route, env);
      this.login = library;
      try {
        await library.open(keys);
        return library;
      } catch (error) {
        library.close();
        const { reason } = ClawdiaError.from(error).details;
        if (
          this.closed ||
          !(reason === 'login' || reason === 'algorithms' || (reason === 'changed-key' && othersVouch))
        )
          throw error;
      }
    }
    this.login = new SystemLogin(target, route, env);
    return this.login;
  }
}

/** Runs a fixed command, and returns its output. */
export function sshRun(
  target: string,
  command: string,
  { env, timeoutMs = TIMES.ssh }: SshOptions,
): Promise<Output> {
  const session = new SshSession(target, env);
  return session.within(timeoutMs, (login) => login.run(command)).finally(() => session.close());
}

/** A stream to a port on the host's own loopback. No port opens here, and closing it ends the login. */
export function sshTunnel(
  target: string,
  host: string,
  port: number,
  { env, timeoutMs = TIMES.ssh }: SshOptions,
): Promise<Duplex> {
  return new SshSession(target, env).within(timeoutMs, (login) => login.reach(host, port));
}
