const MASK = '***';

/** Hides secrets in a stream of text, wherever its chunks happen to be cut. */
export class Mask {
  private readonly secrets: string[];
  /** The end of the text so far, which may turn out to be the start of a secret. */
  private held = '';
  /** How much of `held` is already known to be secret. */
  private hiddenUntil = 0;
  private endsHidden = false;

  /** A value saved with a final newline is mostly printed without it, so that form is hidden too. */
  constructor(values: string[]) {
    this.secrets = [...new Set(values.flatMap((value) => [value, value.trim()]))].filter(Boolean);
  }

  push(chunk: string): string {
    if (this.secrets.length === 0) return chunk;
    const text = this.held + chunk;
    return this.release(text, Math.min(...this.secrets.map((secret) => openingAt(text, secret))));
  }

  end(): string {
    return this.release(this.held, this.held.length);
  }

  private release(text: string, until: number): string {
    const hidden = new Uint8Array(text.length).fill(1, 0, this.hiddenUntil);
    for (const secret of this.secrets) {
      for (let at = text.indexOf(secret); at >= 0 && at < until; at = text.indexOf(secret, at + 1))
        hidden.fill(1, at, at + secret.length);
    }
    let shown = '';
    for (let from = 0; from < until; ) {
      const isHidden = hidden[from] === 1;
      const next = hidden.indexOf(isHidden ? 0 : 1, from);
      const to = next < 0 ? until : Math.min(next, until);
      if (!isHidden) shown += text.slice(from, to);
      else if (!this.endsHidden) shown += MASK;
      this.endsHidden = isHidden;
      from = to;
    }
    this.held = text.slice(until);
    this.hiddenUntil = Math.max(0, hidden.lastIndexOf(1) + 1 - until);
    return shown;
  }
}

/** The earliest place from which the rest of the text is an unfinished copy of the secret. */
function openingAt(text: string, secret: string): number {
  const first = secret.charAt(0);
  for (
    let at = text.indexOf(first, Math.max(0, text.length - secret.length + 1));
    at >= 0;
    at = text.indexOf(first, at + 1)
  ) {
    if (secret.startsWith(text.slice(at))) return at;
  }
  return text.length;
}
