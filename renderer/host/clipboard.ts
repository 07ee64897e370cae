import { ClawdiaError } from '../../main/protocol/errors';
import { invoke, isDesktop } from './desktop';

/**
 * WebKit allows a write only during the click itself, so text that has yet to arrive is handed over as a
 * promise.
 */
function write(text: string | Promise<string>): Promise<void> {
  if (typeof text === 'string') return navigator.clipboard.writeText(text);
  if (!window.ClipboardItem) return text.then(write);
  const blob = text.then((value) => new Blob([value], { type: 'text/plain' }));
  return navigator.clipboard.write([new ClipboardItem({ 'text/plain': blob })]);
}

/** Copies text. Call it before any `await` in the click handler, or WebKit refuses the write. */
export async function copyText(text: string | Promise<string>): Promise<void> {
  try {
    await (isDesktop ? invoke('app.copy', { text: await text }) : write(text));
  } catch {
    // If the promise of the text was rejected, this rethrows that error in place of the clipboard's.
    await text;
    throw new ClawdiaError(
      'FORBIDDEN',
      'The browser does not let this page copy.',
      'Select the text, and copy it yourself.',
    );
  }
}
