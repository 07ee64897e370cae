/** Thrown for bytes that are not text in the encoding that they claim. */
export class EncodingError extends Error {
  constructor(readonly line: number) {
    super(`line ${line} is not valid UTF-8 or UTF-16`);
  }
}

function sniff(bytes: Uint8Array): string {
  const [a, b] = bytes;
  if ((a === 0xff && b === 0xfe) || (a && b === 0)) return 'utf-16le';
  if ((a === 0xfe && b === 0xff) || (a === 0 && b)) return 'utf-16be';
  return 'utf-8';
}

/**
 * Reads text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark. It guesses no code page.
 */
export function decodeText(bytes: Uint8Array, encoding = sniff(bytes)): string {
  try {
    // Streaming mode avoids a fast path in some Node versions that reads windows-1252 as Latin-1.
    const decoder = new TextDecoder(encoding, { fatal: true });
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    const lenient = new TextDecoder(encoding).decode(bytes);
    throw new EncodingError(lenient.slice(0, lenient.indexOf('\ufffd')).split(/\r\n?|\n/).length);
  }
}
