/** Runs work one piece at a time, in the order given. A failure does not stop the rest. */
export class Queue {
  private tail: Promise<unknown> = Promise.resolve();

  run<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.tail.then(work);
    this.tail = result.catch(() => {});
    return result;
  }

  async drained(): Promise<void> {
    await this.tail;
  }
}
