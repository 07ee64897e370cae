import { app, Notification } from 'electron';
import { label } from '../../protocol/text/text';
import type { MainWindow } from '../ui/window';

const MISSED_KEPT = 3;

export interface Notice {
  title: string;
  body: string;
  silent?: boolean;
  onClick?(): void;
}

/**
 * Desktop notifications. macOS delivers none for an unsigned build or where they are turned off, and a Linux
 * desktop may have no server for them. The window then opens, without taking the keyboard, and shows the
 * notice itself.
 */
export class Notices {
  /** Keeps references, because a notification that is garbage-collected loses its click handler. */
  private readonly showing = new Set<Notification>();
  private readonly inWindow = new Map<number, Notice>();
  private count = 0;

  constructor(private readonly window: MainWindow) {}

  /**
   * Shows a notice, and returns a function that dismisses it. `onOutcome` is told whether the desktop showed
   * it.
   */
  show(notice: Notice, onOutcome?: (shown: boolean) => void): () => void {
    const id = ++this.count;
    let closed = false;
    const fallBack = () => {
      onOutcome?.(false);
      if (closed) return;
      this.inWindow.set(id, notice);
      for (const old of [...this.inWindow.keys()].slice(0, -MISSED_KEPT)) this.inWindow.delete(old);
      this.window.showQuietly();
      this.window.send({ event: 'app.changed' });
    };
    const notification = app.isReady() && Notification.isSupported() ? this.notify(notice) : undefined;
    notification
      ?.on('failed', fallBack)
      .on('show', () => onOutcome?.(true))
      .show();
    if (!notification) void app.whenReady().then(fallBack);
    return () => {
      closed = true;
      notification?.close();
      this.answer(id, false);
    };
  }

  missed() {
    return [...this.inWindow].map(([id, { title, body }]) => ({
      id,
      title: label(title, 100),
      body: label(body, 300),
    }));
  }

  answer(id: number, open: boolean): void {
    const notice = this.inWindow.get(id);
    if (!this.inWindow.delete(id)) return;
    this.window.send({ event: 'app.changed' });
    if (open) notice?.onClick?.();
  }

  private notify({ title, body, silent, onClick }: Notice): Notification {
    // Linux notification servers interpret markup in the body, so those characters are removed.
    const notification = new Notification({
      title: label(title, 100),
      body: label(body, 300).replace(/[<>&]/g, ' '),
      silent,
    });
    const forget = () => this.showing.delete(notification);
    this.showing.add(notification.on('close', forget).on('failed', forget));
    return notification.on('click', () => onClick?.());
  }
}
