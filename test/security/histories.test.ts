// Random histories on a real gateway. After each step, every key that any party ever held is tried on what is stored.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { COLLECTIONS } from './access-model';
import { KEY_NAMES, KEY_VALUES, ProtectingWorld } from './protecting-world';
import { World } from './world';

const HISTORIES = Number(process.env.CLAWDIA_TEST_HISTORIES ?? 2);

const WEIGHTS = {
  join: 4,
  rejoin: 3,
  reject: 1,
  grant: 2,
  promote: 1,
  take: 1,
  revoke: 3,
  set: 5,
  import: 2,
  remove: 2,
  mark: 2,
  rotate: 1,
  backUp: 2,
  restore: 2,
  recover: 1,
};

const WITH_PROTECTION = {
  ...WEIGHTS,
  import: 1,
  mark: 1,
  setProtected: 4,
  protect: 4,
  unprotect: 2,
  bind: 2,
  unbind: 1,
  rename: 3,
  copy: 4,
  restoreVersion: 2,
  undo: 2,
  grantUse: 2,
  grantNothingNamed: 2,
  grantHalf: 1,
  inviteAgain: 1,
  secondOwnerComesAndGoes: 2,
};

function histories(weights, length, names, values) {
  const anyStep = fc.record({
    step: fc.constantFrom(...Object.entries(weights).flatMap(([step, weight]) => Array(weight).fill(step))),
    number: fc.nat(999),
    collection: fc.constantFrom(...COLLECTIONS),
    collections: fc.subarray(COLLECTIONS),
    name: fc.constantFrom(...names),
    value: fc.constantFrom(...values),
  });
  return fc
    .sample(fc.noBias(fc.array(anyStep, { minLength: length, maxLength: length })), 2 * HISTORIES)
    .map((steps, index) => [index, index % 2 ? 'a blind' : 'the owner’s own', steps]);
}

async function play(world, index, steps) {
  await world.begin(index % 2 === 1);
  const history = [];
  for (const { step, ...choices } of steps) {
    history.push(step);
    await world.take(step, choices, history.join(', '));
    await world.check(history.join(', '));
  }
}

test.each(histories(WEIGHTS, 45, ['A', 'B', 'C'], ['red', 'green', 'blue', 'grey', 'first in default']))(
  'in history %d, on %s gateway, each party reads what the model says, and `exposed` matches it',
  (index, _, steps) => play(new World(), index, steps),
);

test.each(histories(WITH_PROTECTION, 70, KEY_NAMES, KEY_VALUES))(
  'in history %d, on %s gateway, no machine can decrypt a protected value, and every shield is true',
  async (index, _, steps) => {
    const world = new ProtectingWorld();
    await play(world, index, steps);
    expect(world.shieldsSeen).toBeGreaterThan(0);
  },
);
