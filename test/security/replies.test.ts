import { describe, expect, test } from 'vitest';
import { lacks } from '../support/basics';
import { newAgeKey } from '../support/gateway';
import { knocking } from '../support/households';
import { machine } from '../support/processes';
import { imitation } from './scenes';

describe('recovering', () => {
  test.skipIf(lacks('shells'))(
    'on a terminal the fingerprint is asked for, however it is spaced',
    async () => {
      const key = (await newAgeKey()).ageIdentity;
      const liar = await imitation(key);
      const member = machine();
      await knocking(liar.url, [], member);
      const session = machine().terminal(`recover ${liar.url}`);
      await session.says(/Recovery key/);
      session.type(key);
      await session.says(/fingerprint: /);
      session.type(
        (await member.json('identity')).identities[0].ownerFingerprint.toUpperCase().replaceAll('-', ' '),
      );
      expect((await session.exited).stdout).toContain('now an owner');
    },
  );
});
