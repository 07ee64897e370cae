import { ClawdiaError } from '../protocol/errors';
import { CONTRACTS, contractOf } from '../protocol/methods/table';

const ALL_NAMES = Object.keys(CONTRACTS);
const PAIRING_NAMES = ALL_NAMES.filter((name) => contractOf(name)?.mode === 'any');

export function methodNames(mode: 'full' | 'pairing'): string[] {
  return mode === 'full' ? ALL_NAMES : PAIRING_NAMES;
}

export function modeDisabled(): ClawdiaError {
  return new ClawdiaError(
    'MODE_DISABLED',
    'This gateway only pairs machines: it has no vault and no sessions.',
    'Start it with --mode full.',
  );
}
