import type { Secrets } from '../../vault/reader/environment';
import type { Cli } from '../terminal/context';
import { checkProgram, checkSize, type Launch } from './launch';
import { warnOfLeftOut } from './options';

/**
 * Checks that the command can start, then creates the secret files and the broker's listener that it needs.
 */
export async function prepare(
  cli: Cli,
  words: string[],
  plain: Record<string, string>,
  secrets: Secrets,
): Promise<Launch> {
  warnOfLeftOut(cli, secrets);
  const variables = { ...plain, ...secrets.variables };
  const env = { ...process.env, ...variables };
  checkProgram(words[0] ?? '', env);
  checkSize(words, env);
  const releases: (() => void)[] = [];
  for (const [variable, value] of secrets.files) {
    const { path, release } = await (await import('./secret-file')).secretFile(value);
    variables[variable] = path;
    releases.push(release);
  }
  if (secrets.brokered.size > 0) {
    const { startBrokering } = await import('../../client/broker/start');
    const { baseUrlDoubts } = await import('../../client/broker/base-urls');
    const { profile, printer } = cli;
    for (const doubt of baseUrlDoubts(secrets.brokered.values(), env)) printer.warn(doubt);
    const connection = await cli.connection();
    const broker = await startBrokering({
      profile,
      connection,
      bindings: secrets.brokered,
      env,
      report: (fault) => printer.error(fault),
    });
    Object.assign(variables, broker.variables);
    releases.push(broker.release);
  }
  const release = () => {
    for (const one of releases) one();
  };
  return { words, variables, release: releases.length > 0 ? release : undefined };
}
