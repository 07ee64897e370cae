import type { Environment } from '../../platform/paths';
import { isLoopbackHost, readUrl } from '../../protocol/pairing/address';
import type { Binding } from '../../protocol/records/binding';

/**
 * Warns of each base URL variable that two keys want for different origins, or that the user had set to
 * another origin than its key is bound to.
 */
export function baseUrlDoubts(bindings: Iterable<Binding>, env: Environment): string[] {
  const leadsTo = new Map<string, string>();
  return [...bindings].flatMap(({ name, url, targets: [first] }) => {
    if (!url || !first) return [];
    const { variable } = url;
    const taken = leadsTo.get(variable);
    if (taken)
      return taken === first.origin
        ? []
        : `${variable} leads to ${taken}, so ${name} needs another --url-variable.`;
    leadsTo.set(variable, first.origin);
    const was = readUrl(env[variable] ?? '');
    // A loopback URL gets no warning, as it may be the listener of an enclosing `clawdia run`.
    const isOther = was && was.origin !== first.origin && !isLoopbackHost(was.hostname);
    return isOther
      ? `${variable} named ${was.origin}, and now leads to ${first.origin}, to which ${name} is bound.`
      : [];
  });
}
