// Decides which secrets are protected without being named one by one, and says why a likely key is not.

import type { Left } from '../presentation/protection';
import type { Binding } from '../protocol/records/binding';
import type { Place } from '../vault/state';
import { bindingFor } from './bind';
import { presetFor } from './presets';

const LIKELY_KEY = /(^|_)(KEY|APIKEY|TOKEN|PAT)(_\d+)?$/i;

/** The login of a subscription. Its provider's terms may forbid relaying it, so only a person's word protects it. */
export function isLogin(name: string, value?: Uint8Array): boolean {
  return (
    name === 'CLAUDE_CODE_OAUTH_TOKEN' || new TextDecoder().decode(value?.subarray(0, 10)) === 'sk-ant-oat'
  );
}

interface Circumstances {
  /** Whether a secret of this name is stored beside it. */
  hasSibling(name: string): boolean;
  value?: Uint8Array;
  /** True if the person has named this very secret. */
  isNamed: boolean;
}

/** Returns the binding for a provider's key, the reason for leaving a likely key, or undefined for other secrets. */
export function recognise(
  { collection, name }: Place,
  { hasSibling, value, isNamed }: Circumstances,
): { binding?: Binding; left?: Left } | undefined {
  const preset = presetFor(name);
  if (!preset) return isNamed || LIKELY_KEY.test(name) ? { left: { name, why: 'unknown' } } : undefined;
  if (!isNamed && isLogin(name, value)) return { left: { name, why: 'login' } };
  // A key beside its own base URL may be another service's, and must not be sent to the usual provider.
  const variable = preset.url?.variable;
  if (variable && hasSibling(variable)) return { left: { name, why: 'redirected', detail: variable } };
  return { binding: bindingFor(collection, name) };
}
