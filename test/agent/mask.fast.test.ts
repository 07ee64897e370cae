import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Mask } from '../../main/agent/mask';

function masked(values, chunks) {
  const mask = new Mask(values);
  return chunks.map((chunk) => mask.push(chunk)).join('') + mask.end();
}

test('a secret is hidden across a border', () => {
  expect(masked(['s3cr3t\n'], ['key=s3', 'cr', '3t; s3'])).toBe('key=***; s3');
});

test('text that only starts like a secret is held no longer than it must be', () => {
  const mask = new Mask(['secret']);
  expect(mask.push('a sec')).toBe('a ');
  expect(mask.push('ond')).toBe('second');
});

test('however the text is cut, exactly the characters of every secret are hidden, overlaps too', () => {
  const text = (maxLength, minLength = 0) =>
    fc.string({ unit: fc.constantFrom('a', 'b', '🦀'), minLength, maxLength });
  fc.assert(
    fc.property(fc.array(text(5, 1), { maxLength: 3 }), fc.array(text(4)), (values, chunks) => {
      const whole = chunks.join('');
      const isSecret = (at) =>
        values.some((value) =>
          Array.from({ length: value.length }).some(
            (_, back) => at >= back && whole.startsWith(value, at - back),
          ),
        );
      const expected = whole
        .split('')
        .map((unit, at) => (isSecret(at) ? '*' : unit))
        .join('')
        .replace(/\*+/g, '***');
      expect(masked(values, chunks)).toBe(expected);
    }),
    { numRuns: 5000 },
  );
});
