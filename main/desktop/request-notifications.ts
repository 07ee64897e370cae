import { MINUTE } from '../protocol/limits';
import { count } from '../protocol/text';
import type { Card } from '../protocol/views';

const QUIET_MS = 5 * MINUTE;

/** Decides which requests deserve a notification: one, and then none while more keep coming. */
export class RequestNotifications {
  private readonly seen = new Set<string>();
  private quietUntil = 0;

  /** `cards` is everything that waits now. */
  about(cards: Card[], now: number): { title: string; body: string; card: Card } | undefined {
    const fresh = cards.filter(({ requestId }) => !this.seen.has(requestId));
    this.seen.clear();
    for (const { requestId } of cards) this.seen.add(requestId);
    // Once the owner has dealt with everything, the next request is news again.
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
