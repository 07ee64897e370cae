// What one of `doctor`'s checks has found.

import { ClawdiaError } from '../protocol/errors';

export interface Finding {
  status: 'ok' | 'warn' | 'fail';
  detail: string;
  fix?: string;
}

export const ok = (detail: string): Finding => ({ status: 'ok', detail });
export const warn = (detail: string, fix: string): Finding => ({ status: 'warn', detail, fix });
export const fail = (detail: string, fix?: string): Finding => ({ status: 'fail', detail, fix });

export type Check = Finding & { check: string };
export type Examinations = Record<string, () => Finding | Promise<Finding>>;

/** Runs the checks in order. One that throws is reported as failed. */
export async function examineAll(examinations: Examinations): Promise<Check[]> {
  const checks: Check[] = [];
  for (const [check, run] of Object.entries(examinations)) {
    try {
      checks.push({ check, ...(await run()) });
    } catch (error) {
      const { message, hint } = ClawdiaError.from(error);
      checks.push({ check, ...fail(message, hint) });
    }
  }
  return checks;
}

export function describeChecks(checks: Check[]): string {
  return checks
    .map(
      ({ check, status, detail, fix }) =>
        `${status.padEnd(5)} ${check.padEnd(12)} ${detail}${fix ? `\n${' '.repeat(19)}${fix}` : ''}`,
    )
    .join('\n');
}
