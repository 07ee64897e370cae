import { parse } from 'dotenv';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readEnvFile } from '../../main/vault/env-files/env-file';

const SAMPLE = `# a comment
export PLAIN=value
SPACED = padded value   # a comment
EMPTY=
DOUBLE="a\\nb # kept"
SINGLE='$HOME \\n'
TICKS=\`it's "both"\`
JSON={"a":"b"}
UNICODE=größe 🦀
COLON: yaml
PEM="-----BEGIN-----
line = two

# three
-----END-----"
ESCAPED="say \\"hi\\""
`;

const valuesOf = (bytes, encoding) => Object.fromEntries(readEnvFile(bytes, encoding).values);

const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['UTF-8', (text) => Buffer.from(text)],
  ['UTF-8 with a BOM', (text) => Buffer.from(`\ufeff${text}`)],
  ['UTF-16LE', utf16],
  ['UTF-16LE with a BOM', (text) => utf16(`\ufeff${text}`)],
  ['UTF-16BE with a BOM', (text) => utf16(`\ufeff${text}`).swap16()],
])('%s gives the values that dotenv gives, with every line end', (_, encode) => {
  for (const end of ['\n', '\r\n', '\r'])
    expect(valuesOf(encode(SAMPLE.replaceAll('\n', end))), `lines ending in ${JSON.stringify(end)}`).toEqual(
      parse(SAMPLE),
    );
  expect(Object.keys(parse(SAMPLE))).toHaveLength(11);
});

const WINDOWS_1252 = Buffer.concat([Buffer.from('A=1\nB=caf'), Buffer.from([0xe9, 0x80])]);

test('a code page is never guessed', () => {
  expect(() => readEnvFile(WINDOWS_1252)).toThrow('Line 2 is not UTF-8');
});

test('a code page can be named', () => {
  expect(valuesOf(WINDOWS_1252, 'windows-1252').B).toBe('café€');
});

test('an unknown encoding is refused', () => {
  expect(() => readEnvFile(WINDOWS_1252, 'klingon')).toThrow('not a known encoding');
});

test('a value cut at an unquoted #, and a name set twice, are warned of by line', () => {
  const { values, warnings } = readEnvFile(
    Buffer.from('A=pass#word\nB=fine # comment\nC="x#y"\nD=#fff\nB=again\nE= # none\n'),
  );
  expect(values.get('A')).toBe('pass');
  expect(warnings.map(({ line }) => line)).toEqual([1, 4, 5]);
  expect(JSON.stringify(warnings)).not.toContain('word');
});

test.each([
  'hunter2 and more',
  'B="hunter2',
  'B="hunter2\nC="x"',
  'two words=hunter2',
  '=hunter2',
  '.B=hunter2',
  'B=hunter2\0',
  '__proto__=hunter2',
])('%j fails the whole file, with its line and no value', (bad) => {
  expect(() => readEnvFile(Buffer.from(`A=1\n\n${bad}\n`))).toThrow(/^Line 3 (?!.*hunter2)/);
});

test('whatever is accepted has exactly dotenv’s values, and whatever is not has a line number', () => {
  const piece = fc.constantFrom(
    'A=',
    'B=',
    '\nC=',
    '\nexport D=',
    '\n',
    ' ',
    '"',
    "'",
    '`',
    '\\',
    '#',
    'x',
    'n',
    '=',
    ': ',
    '\t',
    '\u2028',
  );
  let accepted = 0;
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 14, size: 'max' }), (pieces) => {
      const text = `A=${pieces.join('')}`;
      let values;
      try {
        values = valuesOf(Buffer.from(text));
      } catch (error) {
        expect(error.message).toMatch(/^Line \d+ /);
        return;
      }
      accepted++;
      expect(values).toEqual(parse(text));
    }),
    { numRuns: 20_000 },
  );
  expect(accepted).toBeGreaterThan(5000);
});
