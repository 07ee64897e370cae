// Support for `HTTPS_PROXY` and `NO_PROXY`. The proxy only carries a tunnel, so TLS stays end to end.

import { request as plainRequest } from 'node:http';
import { request as secureRequest } from 'node:https';
import type { Duplex } from 'node:stream';
import { ClawdiaError, messageOf, systemCode } from '../../protocol/errors';
import { TIMES } from '../../protocol/limits';
import { hostAndPort, isLoopbackHost, readUrl } from '../../protocol/pairing/address';
import { label } from '../../protocol/text/text';
import type { Environment } from '../paths';
import { addressList, readAddress } from './addresses';

/** The proxy through which the environment says to reach a host, if there is one. */
export function proxyFor(
  env: Environment,
  host: string,
  port: number,
  { orAllProxy = false } = {},
): URL | undefined {
  const named = (
    env.https_proxy ||
    env.HTTPS_PROXY ||
    (orAllProxy ? env.all_proxy || env.ALL_PROXY : undefined)
  )?.trim();
  if (!named || isLoopbackHost(host) || proxyExceptions(env).some((entry) => excepts(entry, host, port)))
    return undefined;
  const proxy = readUrl(named.includes('://') ? named : `http://${named}`);
  if (proxy && /^(https?|socks5h?):$/.test(proxy.protocol)) return proxy;
  // The value is not repeated, since it may hold a password.
  throw new ClawdiaError(
    'UNREACHABLE',
    'HTTPS_PROXY is not the address of an HTTP, HTTPS or SOCKS 5 proxy.',
    `Write it as http://proxy.example:3128, or add ${host} to NO_PROXY.`,
  );
}

export function proxyExceptions(env: Environment): string[] {
  return (env.no_proxy || env.NO_PROXY || '').split(/[\s,]+/).filter(Boolean);
}

/** True where an entry of `NO_PROXY` covers a host. */
export function excepts(entry: string, host: string, port: number): boolean {
  if (entry === '*') return true;
  const [, bracketed, plain, onlyPort] = /^(?:\[(.*)\]|([^:]*))(?::(\d+))?$/.exec(entry.toLowerCase()) ?? [];
  const name = bracketed ?? plain ?? entry;
  if (!name || (onlyPort && Number(onlyPort) !== port)) return false;
  const address = readAddress(host);
  if (!address) return `.${host}`.endsWith(`.${name.replace(/^\*?\./, '')}`);
  try {
    return addressList([name])(address);
  } catch {
    return false;
  }
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

async function socksTunnel(proxy: URL, host: string, port: number): Promise<Duplex> {
  const { SocksClient } = await import('socks');
  const via = { host: hostAndPort(proxy.href).host, port: Number(proxy.port || 1080), type: 5 as const };
  const login = { userId: decoded(proxy.username), password: decoded(proxy.password) };
  const options = {
    command: 'connect' as const,
    proxy: { ...via, ...login },
    destination: { host, port },
    timeout: TIMES.handshake,
  };
  const { socket } = await SocksClient.createConnection(options).catch((error) => {
    throw new ClawdiaError(
      'UNREACHABLE',
      `The proxy at ${proxy.host} cannot be used: ${label(messageOf(error))}.`,
      `Check it, or add ${host} to NO_PROXY.`,
    );
  });
  return socket;
}

export function tunnel(proxy: URL, host: string, port: number, signal: AbortSignal): Promise<Duplex> {
  if (proxy.protocol.startsWith('socks')) return socksTunnel(proxy, host, port);
  const target = `${host.includes(':') ? `[${host}]` : host}:${port}`;
  const login = Buffer.from(`${decoded(proxy.username)}:${decoded(proxy.password)}`).toString('base64');
  const via = hostAndPort(proxy.href);
  const failure = (what: string, hint: string) =>
    new ClawdiaError(
      'UNREACHABLE',
      `The proxy at ${proxy.host} ${what}.`,
      `${hint}, or add ${host} to NO_PROXY.`,
    );
  return new Promise((resolve, reject) => {
    const request = (proxy.protocol === 'https:' ? secureRequest : plainRequest)({
      ...via,
      // Without `servername`, Node would check the proxy's certificate against the Host header.
      servername: readAddress(via.host) ? '' : via.host,
      method: 'CONNECT',
      path: target,
      agent: false,
      headers: { host: target, ...(proxy.username && { 'proxy-authorization': `Basic ${login}` }) },
    });
    const abort = () => request.destroy(new Error('it did not answer'));
    signal.addEventListener('abort', abort, { once: true });
    request
      .on('connect', ({ statusCode }, socket, early) => {
        signal.removeEventListener('abort', abort);
        if (early.length > 0) socket.unshift(early);
        if (statusCode === 200) return resolve(socket.setNoDelay());
        socket.destroy();
        reject(
          statusCode === 407
            ? failure('wants a user name and password (HTTP 407)', 'Put the right ones in HTTPS_PROXY')
            : failure(`would not connect to ${target} (HTTP ${statusCode})`, 'Have it allow that port'),
        );
      })
      .on('error', (error) =>
        reject(
          failure(`cannot be used: ${systemCode(error) ?? label(messageOf(error))}`, 'Check HTTPS_PROXY'),
        ),
      )
      .end();
  });
}
