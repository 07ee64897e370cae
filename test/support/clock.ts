import { setImmediate as turn } from 'node:timers/promises';

/** A clock that moves only when told. Timers follow `advance`, and only the wall clock follows `jump`. */
export class TestClock {
  elapsed = 0;
  offset = Date.now();
  timers = new Set();

  now = () => this.offset + this.elapsed;

  after(ms, action) {
    const timer = { at: this.elapsed + ms, action };
    this.timers.add(timer);
    return () => this.timers.delete(timer);
  }

  /** Lets real sockets answer between timers, as they would in real time. */
  async advance(ms) {
    const end = this.elapsed + ms;
    for (;;) {
      const [next] = [...this.timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
      if (!next) break;
      this.timers.delete(next);
      this.elapsed = Math.max(this.elapsed, next.at);
      next.action();
      await turn();
    }
    this.elapsed = end;
  }

  jump(ms) {
    this.offset += ms;
  }
}
