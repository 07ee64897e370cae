// What a gateway can do beyond the first release. One that does not list its features in its hello is judged
// by a method that came in the same release as each.
import type { MethodName } from '../methods/table';

const CAME_WITH = {
  offline: 'vault.documents',
  'keep-running': 'sessions.output',
  use: 'broker.log',
  suspend: 'devices.suspend',
  reads: 'vault.fetchedBy',
  additions: 'devices.added',
  'phone-limits': 'devices.added',
  'address-settings': 'sessions.output',
  'install-line': 'invites.package',
  parting: 'devices.parted',
  protection: undefined,
} satisfies Record<string, MethodName | undefined>;

export type Feature = keyof typeof CAME_WITH;
export const FEATURES = Object.keys(CAME_WITH) as Feature[];

export function supports(feature: Feature, methods: string[] = [], listed: string[] = []): boolean {
  const method = CAME_WITH[feature];
  return method ? methods.includes(method) : listed.includes(feature);
}
