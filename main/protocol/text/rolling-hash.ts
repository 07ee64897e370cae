// A polynomial hash that slides along bytes at a fixed cost for each. It is no cryptographic hash: give it a
// random odd base, and confirm a match by comparing the bytes.

export function hashOf(bytes: Uint8Array, base: number): number {
  let hash = 0;
  for (const byte of bytes) hash = (Math.imul(hash, base) + byte) | 0;
  return hash;
}

/** Visits every window of `width` bytes, in order, with its `hashOf` and the index just past it. */
export function eachWindow(
  bytes: Uint8Array,
  width: number,
  base: number,
  visit: (hash: number, end: number) => void,
): void {
  if (width < 1 || bytes.length < width) return;
  let hash = 0;
  let weight = 1;
  for (let at = 0; at < width; at++) {
    hash = (Math.imul(hash, base) + (bytes[at] ?? 0)) | 0;
    weight = Math.imul(weight, base);
  }
  visit(hash, width);
  for (let at = width; at < bytes.length; at++) {
    const change = ((bytes[at] ?? 0) - Math.imul(bytes[at - width] ?? 0, weight)) | 0;
    hash = (Math.imul(hash, base) + change) | 0;
    visit(hash, at + 1);
  }
}
