import type { Writable } from 'node:stream';

/** Gathers what is written in this turn of the event loop into one write. */
export function corkForThisTurn(socket: Writable): void {
  if (socket.writableCorked > 0) return;
  socket.cork();
  setImmediate(() => socket.uncork());
}
