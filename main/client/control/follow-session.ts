import type { Supervisor } from '../../platform/network/supervisor';
import { isAway } from '../../protocol/errors';
import type { ResultOf } from '../../protocol/methods/table';
import type { Chunk } from '../../protocol/records/sessions';
import type { Operator } from './operator';

export interface Follower {
  /** Handles one chunk of output. The next is not delivered until this resolves. */
  output(chunk: Omit<Chunk, 'at'>): Promise<void>;
  /** Some output was dropped before it could be read. */
  gap(): void;
}

/**
 * Reads a session from its start to its end, over as many connections as that takes. Each read names the
 * position that the last one reached, so nothing comes twice.
 */
export async function followSession(
  supervisor: Supervisor<Operator>,
  sessionId: string,
  follower: Follower,
): Promise<ResultOf<'sessions.output'>['session']> {
  let wake = () => {};
  let heard: Operator | undefined;
  const stopListening = supervisor.changed.on(() => wake());
  try {
    for (let from = 0; ; ) {
      const changed = new Promise<void>((resolve) => {
        wake = resolve;
      });
      const operator = supervisor.connected();
      if (operator !== heard)
        operator?.control.events.on(({ event }) => event === 'sessions.changed' && wake());
      heard = operator;
      const page = await operator?.call('sessions.output', { sessionId, from }).catch((error) => {
        if (!isAway(error)) throw error;
        operator.close();
      });
      for (const chunk of page?.chunks ?? []) {
        if (chunk.afterGap) follower.gap();
        await follower.output(chunk);
      }
      if (page?.ended) return page.session;
      if (page && page.next > from) from = page.next;
      else await changed;
    }
  } finally {
    stopListening();
  }
}
