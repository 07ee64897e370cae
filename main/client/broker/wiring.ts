// The environment variables by which unmodified programs find a run's proxy and trust its certificates. Each
// extends what the user had set.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readBundle, systemBundle } from '../../platform/network/authorities';
import { excepts, proxyExceptions } from '../../platform/network/proxy';
import { type Environment, expandHome } from '../../platform/paths';
import { runProgram } from '../../platform/process/programs';
import { hostAndPort } from '../../protocol/pairing/address';

/** Each of these variables names a CA bundle that replaces the system's, instead of adding to it. */
const ALWAYS_SET = ['SSL_CERT_FILE', 'CURL_CA_BUNDLE', 'REQUESTS_CA_BUNDLE', 'GIT_SSL_CAINFO'];
const EXTENDED_IF_SET = [
  'npm_config_cafile',
  'NPM_CONFIG_CAFILE',
  'AWS_CA_BUNDLE',
  'PIP_CERT',
  'CARGO_HTTP_CAINFO',
  'DENO_CERT',
  'CODEX_CA_CERTIFICATE',
];

/** For each CA variable, the PEM bundle that its programs would trust without Clawdia. */
export async function bundlesInUse(env: Environment): Promise<Map<string, string>> {
  // GIT_SSL_CAINFO overrides git's `http.sslCAInfo`, so that setting's bundle must be carried over. On macOS
  // git is asked only if there is a ~/.gitconfig, since running it where it is missing offers to install it.
  const asksGit =
    !env.GIT_SSL_CAINFO && (process.platform !== 'darwin' || readBundle(expandHome('~/.gitconfig')));
  const { stdout = '' } = asksGit
    ? await runProgram('git', ['config', '--path', '--get', 'http.sslCAInfo'], env)
    : {};
  const named: Environment = {
    GIT_SSL_CAINFO: stdout.trim(),
    REQUESTS_CA_BUNDLE: env.CURL_CA_BUNDLE,
    ...env,
  };
  const usual = readBundle(env.SSL_CERT_FILE) ?? systemBundle();
  return new Map([
    ['NODE_EXTRA_CA_CERTS', readBundle(env.NODE_EXTRA_CA_CERTS) ?? ''],
    ...[...ALWAYS_SET, ...EXTENDED_IF_SET.filter((name) => env[name])].map((name): [string, string] => [
      name,
      readBundle(named[name]) ?? usual,
    ]),
  ]);
}

export function trustVariables(
  bundles: Map<string, string>,
  authority: string,
  folder: string,
): Record<string, string> {
  const paths = new Map(
    [...new Set(bundles.values())].map((bundle, index) => [bundle, join(folder, `authorities-${index}.pem`)]),
  );
  for (const [bundle, path] of paths) writeFileSync(path, `${authority}\n${bundle}`, 'latin1');
  return Object.fromEntries([...bundles].map(([name, bundle]) => [name, paths.get(bundle) ?? '']));
}

/**
 * The proxy variables for the command. Entries that match a bound host are removed from NO_PROXY, so that its
 * requests reach the run's proxy. That proxy applies the user's own list itself.
 */
export function proxyVariables(
  env: Environment,
  proxyUrl: string,
  origins: string[],
): Record<string, string> {
  const bound = origins.map(hostAndPort);
  const kept = proxyExceptions(env).filter(
    (entry) => !bound.some(({ host, port }) => excepts(entry, host, port)),
  );
  const { host, hostname } = new URL(proxyUrl);
  // The base URLs are plain HTTP, so they must be exempt from the user's HTTP proxy. curl ignores ports in
  // NO_PROXY, so the bare host is listed unless it is also a bound host.
  const proxiesHttp = env.http_proxy || env.HTTP_PROXY || env.all_proxy || env.ALL_PROXY;
  const own = proxiesHttp ? [bound.some((one) => one.host === hostname) ? host : hostname] : [];
  const exceptions = [...new Set([...kept, ...own])].join(',');
  return {
    ...(origins.length > 0 && {
      HTTPS_PROXY: proxyUrl,
      https_proxy: proxyUrl,
      NODE_USE_ENV_PROXY: env.NODE_USE_ENV_PROXY ?? '1',
    }),
    ...(exceptions !== proxyExceptions(env).join(',') && { NO_PROXY: exceptions, no_proxy: exceptions }),
  };
}

/**
 * Configures git credential helpers that answer with the placeholders, since git reads no token from a
 * variable by itself. An empty helper first disables the user's own, which would otherwise store every run's
 * placeholder and proxy login.
 */
export function gitVariables(
  env: Environment,
  proxyUrl: string,
  logins: [origin: string, placeholder: string][],
): Record<string, string> {
  const settings = [
    [`credential.${new URL(proxyUrl).origin}.helper`, ''],
    ...logins.flatMap(([origin], index) => [
      [`credential.${origin}.helper`, ''],
      [
        `credential.${origin}.helper`,
        `!f() { echo username=x-access-token; echo "password=$CLAWDIA_GIT_LOGIN_${index}"; }; f`,
      ],
    ]),
  ];
  const first = Number(env.GIT_CONFIG_COUNT) || 0;
  return Object.fromEntries([
    ...logins.map(([, placeholder], index) => [`CLAWDIA_GIT_LOGIN_${index}`, placeholder]),
    ...settings.flatMap(([key, value], index) => [
      [`GIT_CONFIG_KEY_${first + index}`, key],
      [`GIT_CONFIG_VALUE_${first + index}`, value],
    ]),
    ['GIT_CONFIG_COUNT', String(first + settings.length)],
  ]);
}
