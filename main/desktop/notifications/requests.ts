import { MINUTE } from '../../protocol/limits';
import type { Card } from '../../protocol/records/views';
import { count } from '../../protocol/text/text';

const QUIET_MS = 5 * MINUTE;

/** Decides which pairing requests get a notification: the first does, and no more until they pause. */
export class RequestNotifications {
  private readonly seen = new Set<string>();
  private quietUntil = 0;

  /** Returns the notification to show, if any. `cards` must be every request that is waiting. */
  about(cards: Card[], now: number): { title: string; body: string; card: Card } | undefined {
    const fresh = cards.filter(({ requestId }) => !this.seen.has(requestId));
    this.seen.clear();
    for (const { requestId } of cards) this.seen.add(requestId);
    // Once no request is waiting, the quiet period ends, so the next request is notified.
    if (cards.length === 0) this.quietUntil = 0;
    const [card] = fresh;
    if (!card) return undefined;
    const quiet = now < this.quietUntil;
    this.quietUntil = now + QUIET_MS;
    if (quiet) return undefined;
    if (fresh.length > 1)
      return { title: `${count(fresh.length, 'machine')} are waiting`, body: 'Click to see them.', card };
    const title = `${card.displayName} ${card.kind === 'device' ? 'asks to join' : 'asks for more'}`;
    return {
      title,
      body: card.checkWords ? `Check words: ${card.checkWords}` : 'Click to see the request.',
      card,
    };
  }
}
