import { LIMITS } from '../limits';

const UNSAFE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}\u200b\u2060\ufeff]/gu;

/** Makes text from a device safe to show anywhere: one bounded line with no control or direction marks. */
export function label(text: string, length: number = LIMITS.labelLength): string {
  const characters = [
    ...text
      .slice(0, 4 * length)
      .replace(UNSAFE, '\ufffd')
      .trim(),
  ];
  return characters.length > length ? `${characters.slice(0, length - 1).join('')}…` : characters.join('');
}

/** As `label`, for a program's output: lines and tabs stay, terminal escapes go. */
export function plainText(text: string): string {
  return text
    .replace(/\p{Cc}\[[0-9;?]*[A-Za-z]/gu, (match) => (match[0] === '\u001b' ? '' : match))
    .replace(UNSAFE, (character) => {
      if (character === '\r') return '';
      return character === '\n' || character === '\t' ? character : '\ufffd';
    });
}

export function shortId(id: string): string {
  return id.slice(0, 8);
}

export function count(number: number, noun: string, plural = `${noun}s`): string {
  return `${number.toLocaleString('en')} ${number === 1 ? noun : plural}`;
}

/** Quotes a word for a POSIX shell, where it needs it. */
export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** One CSV line. A leading apostrophe keeps a spreadsheet from running a cell as a formula. */
export function csvLine(cells: string[]): string {
  const quoted = cells.map((cell) => {
    const safe = label(cell, 1000).replace(/^[=+\-@]/, "'$&");
    return `"${safe.replaceAll('"', '""')}"`;
  });
  return `${quoted.join(',')}\r\n`;
}

export function timeAgo(then: number, now: number): string {
  const minutes = Math.floor((now - then) / 60_000);
  if (minutes < 1) return 'just now';
  if (minutes < 60) return `${count(minutes, 'minute')} ago`;
  if (minutes < 48 * 60) return `${count(Math.floor(minutes / 60), 'hour')} ago`;
  return `${count(Math.floor(minutes / (24 * 60)), 'day')} ago`;
}

export function timeLeft(until: number, now: number): string {
  const seconds = Math.max(0, Math.round((until - now) / 1000));
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`;
}
