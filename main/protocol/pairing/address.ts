import { ClawdiaError } from '../errors';
import { DEFAULT_LAN_PORT, DEFAULT_PORT } from '../ports';
import { label } from '../text/text';

export function isLoopbackHost(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|\[?::1\]?)$/.test(host);
}

/**
 * The normal form of a gateway's address: `http(s)://host[:port][/prefix]`. It takes the `ws` schemes and
 * a trailing `/ws` too, and a bare host, which gets the gateway's default port.
 */
export function gatewayUrl(typed: string): string {
  const text = typed.trim();
  const bare = !text.includes('://');
  const url = readUrl(bare ? `ws://${text}` : text);
  if (!url || !/^(http|ws)s?:$/.test(url.protocol) || url.username || url.password) {
    throw new ClawdiaError(
      'USAGE',
      'That is not a gateway address.',
      'An address looks like https://192.168.1.20:18791, with no user name. `clawdia status` on the gateway shows it.',
    );
  }
  const local = isLoopbackHost(url.hostname);
  const secure = bare ? !local : /^(https|wss):$/.test(url.protocol);
  if (!secure && !local) {
    throw new ClawdiaError(
      'TLS_REQUIRED',
      `Plain HTTP to ${label(url.host)} would send credentials unencrypted.`,
      'Use the https:// address (`clawdia gateway --lan` opens one), or reach the gateway with --ssh.',
    );
  }
  const defaultPort = local ? DEFAULT_PORT : DEFAULT_LAN_PORT;
  const port = bare ? (/:(\d+)(\/|$)/.exec(text)?.[1] ?? defaultPort) : url.port;
  const origin = new URL(`${secure ? 'https' : 'http'}://${url.hostname}${port ? `:${port}` : ''}`).origin;
  return origin + url.pathname.replace(/\/ws\/?$|\/+$/, '');
}

export function readUrl(text: string): URL | undefined {
  try {
    return new URL(text);
  } catch {
    return undefined;
  }
}

export function hostAndPort(url: string): { host: string; port: number } {
  const { hostname, port, protocol } = new URL(url);
  return { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || (protocol === 'https:' ? 443 : 80)) };
}

/** `host_port`: the name under which a device keeps its keys for this gateway. */
export function endpointOf(url: string, sshHost?: string): string {
  const { host, port } = hostAndPort(url);
  return `${sshHost ? `ssh+${sshHost}+` : ''}${host}_${port}`.replace(/[^\w.+@-]/g, '-');
}

export function socketUrl(url: string, path = '/ws'): string {
  return url.replace(/^http/, 'ws') + path;
}
