import type { Environment } from '../paths';

/** The gateway's own secrets, which harnesses and commands must not inherit. */
export const PRIVATE_VARIABLES = [
  'CLAWDIA_GATEWAY_TOKEN',
  'OPENCLAW_GATEWAY_TOKEN',
  'CLAWDIA_DATABASE_URL',
  'JWT_SIGNING_KEY',
];

export function inheritable(env: Environment): Environment {
  return Object.fromEntries(Object.entries(env).filter(([name]) => !PRIVATE_VARIABLES.includes(name)));
}
