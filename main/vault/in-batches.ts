const AT_ONCE = 32;

/**
 * An async map that runs a batch of items at a time. That keeps the crypto threads busy, and yields to the
 * event loop between batches.
 */
export async function inBatches<T, R>(
  items: readonly T[],
  work: (item: T, index: number) => Promise<R>,
  onProgress?: (done: number) => void,
): Promise<R[]> {
  const results: R[] = [];
  for (let from = 0; from < items.length; from += AT_ONCE) {
    if (from > 0) await new Promise((resolve) => (globalThis.setImmediate ?? setTimeout)(resolve));
    results.push(
      ...(await Promise.all(items.slice(from, from + AT_ONCE).map((item, at) => work(item, from + at)))),
    );
    onProgress?.(results.length);
  }
  return results;
}
