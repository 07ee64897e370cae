// Git asks every credential helper about every host. This decides which hosts may be given a secret.
import { ClawdiaError } from '../../protocol/errors';

const USUAL_HOSTS = new Map([
  ['GITHUB_TOKEN', 'github.com'],
  ['GH_TOKEN', 'github.com'],
  ['GITLAB_TOKEN', 'gitlab.com'],
  ['HF_TOKEN', 'huggingface.co'],
]);

function originOf(text: string): string | undefined {
  return URL.canParse(text) ? new URL(text).origin : undefined;
}

/** Returns a test of the protocol and the host that git names. With no `hosts`, the secret's name must imply one. */
export function gitHostsFor(name: string, hosts?: string[]): (protocol?: string, host?: string) => boolean {
  const usual = USUAL_HOSTS.get(name);
  const origins = (hosts ?? (usual ? [usual] : [])).map((host) =>
    originOf(/^https?:\/\//.test(host) ? host : `https://${host}`),
  );
  if (origins.length === 0 || origins.includes(undefined))
    throw new ClawdiaError('USAGE', `Say which host may be given ${name}.`, 'Add --host git.example.net.');
  return (protocol, host = '') =>
    /^[\w.:[\]-]+$/.test(host) && origins.includes(originOf(`${protocol}://${host}`));
}
