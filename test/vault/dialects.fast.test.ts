// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are lines of a .env file.
import { expect, test } from 'vitest';
import { DIALECTS } from '../../main/vault/env-files/dialects';
import { readEnvFile } from '../../main/vault/env-files/env-file';

const read = (written, dialect) =>
  readEnvFile(Buffer.from(`PW=abc\nEMPTY=\nV=${written}\n`), undefined, dialect);

test.each([
  ['db://u:${PW}@h', 'db://u:${PW}@h', 'db://u:abc@h', 'db://u:abc@h'],
  ['"${PW}"', '${PW}', 'abc', 'abc'],
  ["'${PW}'", '${PW}', '${PW}', 'abc'],
  ['$PW$$', '$PW$$', 'abc$', '$PW$$'],
  ['${EMPTY:-x}${NONE:-y}', '${EMPTY:-x}${NONE:-y}', 'xy', 'y'],
  ['"{\\"a\\":1}"', '{\\"a\\":1}', '{"a":1}', '{"a":1}'],
  ['"a\\tb\\\\n"', 'a\\tb\\\n', 'a\tb\\n', 'a\tb\\n'],
  ["'it\\'s'", "it\\'s", "it's", "it's"],
  ['a#b', 'a', 'a#b', 'a#b'],
  ['`a`', 'a', '`a`', '`a`'],
])('%s is warned of by line, and each dialect has its own reading', (written, ...readings) => {
  expect(read(written).warnings).toEqual([{ line: 3, message: expect.stringMatching(/^V .*--dialect/) }]);
  expect(read(written).values.get('V')).toBe(readings[0]);
  expect(DIALECTS.map((dialect) => read(written, dialect))).toMatchObject(
    readings.map((value) => ({
      values: new Map([
        ['PW', 'abc'],
        ['EMPTY', ''],
        ['V', value],
      ]),
      warnings: [],
    })),
  );
});

test.each([
  'plain',
  'a b # comment',
  ' # comment',
  '"a # b"',
  '"two\\nlines"',
  '"two\nlines"',
  "'$PW'",
  '5$',
  'C:\\temp',
])('%s is read alike by all, with no warning', (written) => expect(read(written).warnings).toEqual([]));

test.each([
  ['compose', 'pa$sword', /^Line 3 refers to a variable(?!.*sword)/],
  ['python', '${HOME}', /^Line 3 /],
])(
  'for %s, a reference to what the file does not set, as in %s, fails by line',
  (dialect, written, error) => {
    expect(() => read(written, dialect)).toThrow(error);
  },
);

test('a line with only a name is skipped with a warning that does not repeat it', () => {
  const { values, warnings } = readEnvFile(Buffer.from('A=1\nhunter2\nexport OTHER # set elsewhere\nB=2'));
  expect([...values.keys()]).toEqual(['A', 'B']);
  expect(warnings.map(({ line }) => line)).toEqual([2, 3]);
  expect(JSON.stringify(warnings)).not.toContain('hunter2');
});
