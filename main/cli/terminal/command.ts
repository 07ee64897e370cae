import { type Command, InvalidArgumentError } from 'commander';
import type * as z from 'zod';
import { heedsDotEnv } from '../../client/profile/connections';
import { ClawdiaError } from '../../protocol/errors';
import { describeFault } from '../../protocol/json';
import { Cli } from './context';

/** An error with a specific exit code, such as the 127 that shells use for "command not found". */
export class ExitError extends ClawdiaError {
  exitCode = 1;
}

/** Adds a command with the options that every one has. */
export function command(parent: Command, usage: string, summary: string, { gateway = true } = {}): Command {
  const added = parent.command(usage).description(summary).option('--json', 'print the result as JSON');
  return gateway
    ? added.option('--gateway <name|url>', 'use this gateway instead of the current one')
    : added;
}

/**
 * Wraps `run` as a Commander action that prints errors and sets the exit code. `run` gets a `Cli`, the
 * options, then the arguments.
 */
export function action<Options, Args extends unknown[]>(
  run: (cli: Cli, options: Options, ...args: Args) => Promise<void> | void,
) {
  return async function (this: Command): Promise<void> {
    const group = this.parent?.parent ? this.parent : this;
    const cli = new Cli(this.optsWithGlobals(), heedsDotEnv(group.name()));
    try {
      await run(cli, this.opts() as Options, ...(this.processedArgs as Args));
    } catch (error) {
      const failure = cli.explain(ClawdiaError.from(error));
      cli.printer.error(failure);
      process.exitCode = error instanceof ExitError ? error.exitCode : failure.code === 'USAGE' ? 2 : 1;
    } finally {
      cli.close();
    }
  };
}

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

/** For an option that may be repeated, or given as a list with commas. */
export function several(text: string, earlier: string[] = []): string[] {
  return [
    ...earlier,
    ...text
      .split(',')
      .map((item) => item.trim())
      .filter(Boolean),
  ];
}

export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

/**
 * Validates user input against a schema. The error does not repeat the input, which may be a secret typed in
 * the wrong place.
 */
export function typed<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  throw new ClawdiaError(
    'USAGE',
    `That is not a valid ${what}: ${describeFault(result.error)}.`,
    'See --help.',
  );
}
