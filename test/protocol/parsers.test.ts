import { expect, test } from 'vitest';
import { shellWord } from '../../main/protocol/text/text';
import { sh } from '../support/processes';

test('untrusted text is safe in a shell', () => {
  const nasty = `it's $(id) \`id\` "x" \\ *`;
  expect(sh(`printf %s ${shellWord(nasty)}`)).toBe(nasty);
});
