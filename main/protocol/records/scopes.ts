export const ROLES = ['node', 'operator'] as const;
export type Role = (typeof ROLES)[number];

export const SCOPES = [
  'operator.read',
  'operator.write',
  'operator.admin',
  'operator.approvals',
  'operator.pairing',
] as const;
export type Scope = (typeof SCOPES)[number];

/** Admin covers every scope, and write covers read. An empty list grants nothing. */
export function allows(held: readonly string[], needed: string): boolean {
  if (held.includes(needed) || held.includes('operator.admin')) return true;
  return needed === 'operator.read' && held.includes('operator.write');
}

export function allowsAll(held: readonly string[], needed: readonly string[]): boolean {
  return needed.every((scope) => allows(held, scope));
}

/** Drops the scopes that only other products define, since they grant nothing here. */
export function knownScopes(scopes: readonly string[]): Scope[] {
  return SCOPES.filter((scope) => scopes.includes(scope));
}

export function union<T>(first: readonly T[], second: readonly T[]): T[] {
  return [...new Set([...first, ...second])];
}
