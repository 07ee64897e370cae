import * as z from 'zod';
import { labelField } from '../fields';
import { LIMITS } from '../limits';
import type { Scope } from './scopes';

const names = z.array(labelField).max(LIMITS.surfaceItems);

/**
 * A node's surface: the capabilities, commands and permissions that it offers. An approval covers exactly the
 * surface that its card showed.
 */
export const surfaceFields = {
  caps: names.default([]),
  commands: names.default([]),
  permissions: z
    .record(labelField, z.boolean())
    .refine((all) => Object.keys(all).length <= LIMITS.surfaceItems, 'has too many entries')
    .optional(),
};
export const surfaceSchema = z.object(surfaceFields);
export type Surface = z.output<typeof surfaceSchema>;

export const NO_SURFACE: Surface = { caps: [], commands: [] };

export function surfaceOf({ caps, commands, permissions }: Partial<Surface>): Surface {
  return { caps: caps ?? [], commands: commands ?? [], ...(permissions && { permissions }) };
}

/** What `wanted` has beyond `held`. */
export function surfaceBeyond(wanted: Surface, held: Surface): Surface {
  const permissions = Object.entries(wanted.permissions ?? {}).filter(
    ([name, on]) => on && held.permissions?.[name] !== true,
  );
  return {
    caps: wanted.caps.filter((cap) => !held.caps.includes(cap)),
    commands: wanted.commands.filter((command) => !held.commands.includes(command)),
    ...(permissions.length > 0 && { permissions: Object.fromEntries(permissions) }),
  };
}

export function isWider(wanted: Surface, held: Surface): boolean {
  const { caps, commands, permissions } = surfaceBeyond(wanted, held);
  return caps.length > 0 || commands.length > 0 || permissions !== undefined;
}

/** Commands that run programs, or reach files or a browser, on the node. */
export function isDangerous(command: string): boolean {
  return /^(system\.(?!notify$)|(fs|file|dir|terminal|browser|computer|mcp|agent)\.)/.test(command);
}

/** The scopes that it takes to approve these commands. */
export function scopesToApprove(commands: readonly string[]): Scope[] {
  if (commands.some(isDangerous)) return ['operator.pairing', 'operator.admin'];
  return commands.length > 0 ? ['operator.pairing', 'operator.write'] : ['operator.pairing'];
}

/** What Clawdia's own agent declares to a Clawdia gateway. Its work comes as sessions, not as commands. */
export const AGENT_SURFACE: Surface = { caps: ['sessions'], commands: [] };

/**
 * The scope needed to invoke a command. `system.which` needs only write: it runs nothing, and OpenClaw's CLI
 * asks for no more to call it.
 */
export function scopeToInvoke(command: string): Scope {
  return isDangerous(command) && command !== 'system.which' ? 'operator.admin' : 'operator.write';
}
