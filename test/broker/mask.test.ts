// What a machine sees of a reply depends on the reply alone, but for the stars of a whole key.
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { askedRange, widened } from '../../main/broker/mask/byte-range';
import { formsOf } from '../../main/broker/mask/key-forms';
import { KeyMask, keyFrom, StreamMask } from '../../main/broker/mask/key-mask';
import { KeySearch } from '../../main/broker/mask/key-search';
import { replyFor } from '../../main/broker/mask/reply';
import { WebSocketMask } from '../../main/broker/mask/websocket-mask';
import { upstreamFailed } from '../../main/broker/wire/upstream';
import { LIMITS } from '../../main/protocol/limits';
import { eachWindow, hashOf } from '../../main/protocol/text/rolling-hash';

const KEY = 'sk-Real/Key+abc=def~0001';
const STARS = '*'.repeat(KEY.length);
const HOLD = LIMITS.brokerHoldBytes;
const [MORE, TEXT, CLOSE, PING, FINAL] = [0, 1, 8, 9, 0x80];

const maskOf = (...keys) => new KeyMask(keys.map(keyFrom));
const bytesOf = (text) => Buffer.from(text, 'latin1');
const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 40 }), fc.integer({ min: 1, max: 6000 })));

function split(text, lengths) {
  let at = 0;
  const take = (length) => {
    at += length;
    return text.slice(at - length, at);
  };
  return [...lengths.map(take), text.slice(at)].filter(Boolean);
}

/** What a filter lets through after each chunk, and then at the end. */
function groups(filter, chunks) {
  const shown = chunks.map((chunk) => filter.write(bytesOf(chunk)));
  return [...shown, filter.end()].map((bytes) => bytes.toString('latin1'));
}

function frame(first, payload) {
  const { length } = payload;
  const hex = (digits) => length.toString(16).padStart(digits, '0');
  const size = length < 126 ? hex(2) : length < 65_536 ? `7e${hex(4)}` : `7f${hex(16)}`;
  return String.fromCharCode(first) + Buffer.from(size, 'hex').toString('latin1') + payload;
}

function framesIn(text) {
  const frames = [];
  for (let bytes = bytesOf(text); bytes.length > 0; ) {
    const start = { 126: 4, 127: 10 }[bytes[1]] ?? 2;
    const end =
      start + (start === 2 ? bytes[1] : start === 4 ? bytes.readUInt16BE(2) : bytes.readUInt32BE(6));
    frames.push([bytes[0], bytes.toString('latin1', start, end)]);
    bytes = bytes.subarray(end);
  }
  return frames;
}

/** What a machine gets when it asks for a range of `text`, from a server that returns at most `most` bytes. */
function ranged(mask, text, asked, { lengths = [], most = text.length } = {}) {
  const range = askedRange([['Range', `bytes=${asked}`]]);
  const [from, to] = widened(range, mask.hold.length).slice(6).split('-');
  const start = from ? Number(from) : Math.max(0, text.length - to);
  const part = text.slice(start, from && to ? Number(to) + 1 : undefined).slice(0, most);
  if (!part) return { status: 416 };
  const given = [['Content-Range', `bytes ${start}-${start + part.length - 1}/${text.length}`]];
  try {
    const { status, headers, filter } = replyFor(
      { method: 'GET', range },
      { status: 206, headers: given },
      mask,
    );
    return { status, ...Object.fromEntries(headers), groups: groups(filter, split(part, lengths)) };
  } catch ({ message }) {
    return { status: 502, message };
  }
}

function rangesWithin(length) {
  const position = fc.nat(length + 5);
  return fc.oneof(
    fc.tuple(position, fc.nat(200)).map(([first, more]) => `${first}-${first + more}`),
    position.map((first) => `${first}-`),
    position.map((suffix) => `-${suffix}`),
  );
}

describe('with two keys of one provider, and a reply that holds neither, a machine sees the same', () => {
  const keysLike = (pattern) => fc.uniqueArray(fc.stringMatching(pattern), { minLength: 2, maxLength: 2 });
  const formsIn = (keys) => keys.flatMap(formsOf).map(({ bytes }) => bytes.toString());
  /** The reply is made of guesses: starts and ends of either key, in any of its forms, up to all but one byte. */
  const cases = fc
    .oneof(
      keysLike(/^sk-ant-api03-[\w-]{93}AA$/),
      keysLike(/^[A-Za-z0-9+/]{22}==$/),
      keysLike(/^pass [a-z ,"]{20}!$/),
    )
    .chain((keys) => {
      const guess = fc
        .tuple(
          fc.oneof(fc.constantFrom(...keys), fc.constantFrom(...formsIn(keys))),
          fc.nat(200),
          fc.boolean(),
        )
        .map(([form, short, isStart]) => {
          const missing = 1 + (short % (form.length - 1));
          return isStart ? form.slice(0, -missing) : form.slice(missing);
        });
      const other = fc.constantFrom(' ', '\n\n', '"}', '\xff', 'x'.repeat(HOLD - 20), 'data: ');
      return fc.record({
        keys: fc.constant(keys),
        pieces: fc.array(fc.oneof(guess, guess, other), { minLength: 1, maxLength: 20 }),
        lengths: sizes,
      });
    })
    .filter(({ keys, pieces }) => formsIn(keys).every((form) => !pieces.join('').includes(form)));
  const expectSame = (keys, observe) => expect(observe(maskOf(keys[0]))).toEqual(observe(maskOf(keys[1])));

  test('stream, in the same groups', () => {
    fc.assert(
      fc.property(cases, ({ keys, pieces, lengths }) => {
        for (const chunks of [pieces, split(pieces.join(''), lengths)]) {
          expectSame(keys, (mask) => groups(new StreamMask(mask), chunks));
          expect(groups(new StreamMask(maskOf(keys[0])), chunks).join('')).toBe(pieces.join(''));
        }
      }),
    );
  });

  test('WebSocket frames, in the same groups', () => {
    fc.assert(
      fc.property(cases, fc.infiniteStream(fc.boolean()), ({ keys, pieces, lengths }, choices) => {
        let isOpen = false;
        const frames = pieces.flatMap((piece) => {
          const opcode = isOpen ? MORE : TEXT;
          isOpen = choices.next().value;
          return [frame(opcode | (isOpen ? 0 : FINAL), piece), frame(FINAL | PING, piece.slice(-125))];
        });
        for (const chunks of [frames, split(frames.join(''), lengths)])
          expectSame(keys, (mask) => groups(new WebSocketMask(mask), chunks));
      }),
    );
  });

  test('range, or the same error', () => {
    const requests = cases.chain((one) =>
      fc.tuple(fc.constant(one), rangesWithin(one.pieces.join('').length), fc.nat(5 * HOLD)),
    );
    fc.assert(
      fc.property(requests, ([{ keys, pieces, lengths }, asked, most]) => {
        expectSame(keys, (mask) => ranged(mask, pieces.join(''), asked, { lengths, most }));
      }),
    );
  });

  test('headers, or the same error', () => {
    const names = fc.constantFrom('X-Echo', 'Content-Encoding', 'Content-Range');
    fc.assert(
      fc.property(cases, names, ({ keys, pieces }, name) => {
        expectSame(keys, (mask) => {
          try {
            return replyFor({ method: 'GET' }, { status: 200, headers: [[name, pieces.join('')]] }, mask)
              .headers;
          } catch ({ message }) {
            return message;
          }
        });
      }),
    );
  });
});

describe('a stream', () => {
  test('is masked as it would be whole, however it is cut', () => {
    const key = 'abaabaab';
    const pieces = fc.array(fc.constantFrom('a', 'b', 'aab', 'aba', 'abaab', key, ' '), { maxLength: 30 });
    fc.assert(
      fc.property(pieces, (chunks) => {
        const whole = chunks.join('');
        const expected = [...whole].map((letter, at) =>
          [...key].some((_, back) => at >= back && whole.startsWith(key, at - back)) ? '*' : letter,
        );
        expect(groups(new StreamMask(maskOf(key)), chunks).join('')).toBe(expected.join(''));
      }),
    );
  });

  test.for([
    ['a usual key', KEY],
    ['a key with spaces and quotes', 'open "sesame", {now}'],
    ['a key of the greatest length', `${'+'.repeat(8191)}x`],
  ])('shows nothing of %s that comes in small parts, in any form', ([, key]) => {
    const mask = maskOf('another-key', key);
    for (const { bytes } of formsOf(key)) {
      const chunks = `(${bytes})`.match(key.length > 100 ? /.{1,999}/g : /./g);
      expect(groups(new StreamMask(mask), chunks).join('')).toBe(`(${'*'.repeat(bytes.length)})`);
    }
  });

  test('passes a line, a word or a JSON value at once, and holds no more than a fixed length', () => {
    const whole = ['data: sk-\n\n', 'sk- ', '{"a":"sk-"}', '[1]', '<a>'];
    expect(groups(new StreamMask(maskOf(KEY)), whole)).toEqual([...whole, '']);
    expect(groups(new StreamMask(maskOf('a wide key')), ['data: a\n\n'])).toEqual(['data: a\n\n', '']);
    const long = groups(new StreamMask(maskOf(KEY)), ['x'.repeat(HOLD), 'x', 'x'.repeat(2 * HOLD)]);
    expect(long.map(({ length }) => length)).toEqual([0, 1, 2 * HOLD, HOLD]);
  });

  test('is not searched with indexOf, whose time depends on how much of a guess is right', () => {
    const stream = new StreamMask(maskOf(KEY));
    const spies = ['indexOf', 'includes', 'compare', 'equals'].map((name) =>
      vi.spyOn(Buffer.prototype, name),
    );
    stream.write(bytesOf(`${KEY.slice(0, -1)} ${KEY}`));
    const calls = spies.flatMap(({ mock }) => mock.calls);
    vi.restoreAllMocks();
    expect(calls).toEqual([]);
  });
});

describe('an echo', () => {
  test.for([
    'sk-Real/Key%2Babc%3Ddef~0001',
    'sk-Real%2FKey%2Babc%3Ddef%7E0001',
    'sk-Real%2fKey%2babc%3ddef~0001',
    'sk-Real/Key\\u002Babc=def~0001',
    'sk-Real/Key+abc\\u003ddef~0001',
    KEY.toLowerCase(),
    bytesOf(KEY).toString('hex'),
  ])('as %s is hidden', (echo) => {
    expect(maskOf(KEY).hideInText(echo)).toBe('*'.repeat(echo.length));
  });

  test.for(['base64', 'base64url'])(
    'in %s shows no bit of the key, wherever it starts and ends',
    (alphabet) => {
      const shown = (key, before, after) =>
        groups(new StreamMask(maskOf(key)), [
          ...`"${bytesOf(before + key + after).toString(alphabet)}"`,
        ]).join('');
      for (const before of ['', 'a', 'ab'])
        for (const after of ['', ':x'])
          expect(shown('0???~~~key1', before, after)).toBe(shown('o>>>???KEYn', before, after));
    },
  );

  test('is hidden in every form of any key, even one that repeats itself', () => {
    const keys = fc.oneof(fc.stringMatching(/^[!-~]{8,90}$/), fc.stringMatching(/^[a/~]{8,12}$/));
    fc.assert(
      fc.property(keys, (key) => {
        const mask = maskOf(key);
        const shown = formsOf(key).map(({ bytes }) => mask.hideInText(String(bytes)));
        expect(shown.join('')).toMatch(/^\*+$/);
      }),
      { examples: [['aaaaaaaa'], ['UUUUUUUUU'], ['33333333'], ['????????']] },
    );
  });

  test('is hidden though its forms have too few windows for one index', () => {
    const forms = [8, 9, 10].map((length) => ({ bytes: Buffer.alloc(length, 'a') }));
    const lengths = new Set();
    new KeySearch(forms).find(Buffer.alloc(10, 'a'), 0, (start, end) => lengths.add(end - start));
    expect(lengths).toEqual(new Set([8, 9, 10]));
  });

  test('is hidden wherever it lies among binary bytes and text', () => {
    const key = 'a key~8!';
    const filler = fc.tuple(fc.constantFrom('\0', '\xff', '\n', 'x'), fc.oneof(fc.nat(9), fc.nat(600)));
    const pieces = fc.array(
      fc.oneof(
        fc.constant(key),
        filler.map(([byte, count]) => byte.repeat(count)),
      ),
    );
    const mask = maskOf(key);
    fc.assert(
      fc.property(pieces, sizes, (parts, lengths) => {
        const text = parts.join('');
        expect(groups(new StreamMask(mask), split(text, lengths)).join('')).toBe(
          text.replaceAll(key, '********'),
        );
      }),
      { examples: [[['x'.repeat(252), key], []]] },
    );
  });

  test('is hidden in an error before that is cut short', () => {
    const mask = maskOf(KEY);
    const cause = new Error(`${'x'.repeat(185)}${KEY}`);
    expect(upstreamFailed('https://a', cause, (text) => mask.hideInText(text)).message).toMatch(/x\*+…\.$/);
    const headers = [['Content-Encoding', `${'x'.repeat(65)}${KEY}`]];
    expect(() => replyFor({ method: 'GET' }, { status: 200, headers }, mask)).toThrow(/x\*+…, in which/);
  });
});

describe('on a WebSocket', () => {
  const through = (chunks) => groups(new WebSocketMask(maskOf(KEY)), chunks);

  test('a message is masked whole, wherever its fragments and chunks are cut', () => {
    fc.assert(
      fc.property(fc.nat(KEY.length), fc.constantFrom(0, 102, 70_000), sizes, (at, padding, lengths) => {
        const [start, ping] = [' '.repeat(padding), frame(FINAL | PING, '')];
        const frames = frame(TEXT, start + KEY.slice(0, at)) + ping + frame(FINAL | MORE, KEY.slice(at));
        expect(through(split(frames, lengths)).join('')).toBe(ping + frame(FINAL | TEXT, start + STARS));
      }),
    );
  });

  test('a control frame is masked, and waits for no message', () => {
    const ping = frame(FINAL | PING, KEY.slice(0, 12));
    expect(through([frame(TEXT, KEY.slice(0, 12)), ping, frame(FINAL | CLOSE, `\x03\xe8${KEY}`)])).toEqual([
      '',
      ping,
      frame(FINAL | CLOSE, `\x03\xe8${STARS}`),
      '',
    ]);
  });

  test('a message of any size passes in fragments, with no key between them', () => {
    const copies = Math.ceil((3 * LIMITS.brokerMessageBytes) / KEY.length);
    const frames = framesIn(
      through(split(frame(FINAL | TEXT, KEY.repeat(copies)), Array(99).fill(10_001))).join(''),
    );
    expect(frames.map(([first]) => first)).toEqual([TEXT, MORE, FINAL | MORE]);
    expect(frames.map(([, payload]) => payload).join('') === STARS.repeat(copies)).toBe(true);
  });

  test.for([
    ['is compressed', frame(FINAL | 0x40 | TEXT, 'x')],
    ['is masked', '\x81\x80'],
    ['has an unknown type', frame(FINAL | 3, 'x')],
    ['continues nothing', frame(FINAL | MORE, 'x')],
    ['interrupts a message', frame(TEXT, 'x') + frame(FINAL | TEXT, 'x')],
    ['is a part of a ping', frame(PING, 'x')],
    ['is too long for a ping', frame(FINAL | PING, 'x'.repeat(126))],
    ['is longer than can be counted', `\x81\x7f${'\x7f'.repeat(8)}`],
  ])('a frame that %s cuts the exchange', ([, bytes]) => {
    expect(() => through([bytes])).toThrow('WebSocket frame');
  });
});

describe('a range', () => {
  const text = `${KEY} 0123456 `.repeat(500);
  const hidden = text.replaceAll(KEY, STARS);
  const mask = maskOf(KEY);

  test('is that part of the masked whole, or 416', () => {
    fc.assert(
      fc.property(rangesWithin(text.length), sizes, (asked, lengths) => {
        const [from, to] = asked.split('-');
        const first = from ? Number(from) : Math.max(0, text.length - to);
        const part = hidden.slice(first, from && to ? Number(to) + 1 : undefined);
        const reply = ranged(mask, text, asked, { lengths });
        expect({ ...reply, groups: reply.groups.join('') }).toEqual({
          status: part ? 206 : 416,
          'Content-Range': `bytes ${part ? `${first}-${first + part.length - 1}` : '*'}/${text.length}`,
          'Content-Length': String(part.length),
          groups: part,
        });
      }),
      { examples: [`${text.length}-`, '-0', '0-0', '-99999', `5-${'9'.repeat(30)}`].map((one) => [one, []]) },
    );
  });

  test('stops short of an edge that the server chose', () => {
    expect(ranged(mask, text, '0-', { most: HOLD + 10 })).toMatchObject({
      'Content-Range': `bytes 0-9/${text.length}`,
      groups: ['*'.repeat(10), ''],
    });
    expect(ranged(mask, text, '0-', { most: 10 }).message).toContain('too little');
  });

  const reply = (headers, range = { first: 5000, last: 5009 }, status = 206) =>
    replyFor({ method: 'GET', range }, { status, headers: Object.entries(headers) }, mask);

  test.for([
    ['starts later than was asked', { 'Content-Range': 'bytes 4000-9999/10000' }, 'too little'],
    ['does not end where the resource does', { 'Content-Range': 'bytes 0-6000/9999' }, 'too little'],
    ['has several parts', { 'Content-Type': 'multipart/byteranges' }, 'one range'],
    ['is compressed', { 'Content-Range': 'bytes 0-9999/10000', 'Content-Encoding': 'gzip' }, 'compressed'],
  ])('is refused if the reply %s', ([, headers, message]) => {
    expect(() => reply(headers)).toThrow(message);
  });

  test('is cut back though its status is 200, and loses the digest of what was cut off', () => {
    const headers = { 'Content-Range': 'bytes 904-9105/10000', 'Content-MD5': 'x' };
    expect(reply(headers, undefined, 200).headers.flat()).toEqual([
      ...['Content-Range', 'bytes 5000-5009/10000'],
      ...['Content-Length', '10'],
    ]);
  });

  test('whose body stops early releases nothing that was held', () => {
    const { filter } = reply({ 'Content-Range': 'bytes 0-99/100' }, { first: 0, last: 99 });
    expect(() => groups(filter, [KEY.slice(0, -1)])).toThrow('not as long');
  });

  test('that nobody asked for is refused, unless it is a page of a list', () => {
    expect(() => reply({ 'Content-Range': 'bytes 0-9/100' }, null)).toThrow('not asked for');
    expect(() => reply({ 'Content-Type': 'multipart/byteranges' }, null)).toThrow('not asked for');
    expect(reply({ 'Content-Range': '0-9/100' }, null).status).toBe(206);
  });
});

test('a rolling hash is the hash of each window', () => {
  fc.assert(
    fc.property(
      fc.uint8Array({ maxLength: 99 }),
      fc.integer({ min: 1, max: 20 }),
      fc.integer(),
      (bytes, width, base) => {
        const visited = [];
        eachWindow(bytes, width, base, (hash, end) => visited.push([hash, end]));
        const ends = [...bytes.keys()].map((at) => at + 1).slice(width - 1);
        expect(visited).toEqual(ends.map((end) => [hashOf(bytes.subarray(end - width, end), base), end]));
      },
    ),
  );
});
