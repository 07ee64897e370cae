import { ClawdiaError } from '../../main/protocol/errors';
import { invoke, isDesktop } from './desktop';

/** WebKit allows a write only during the click itself, so text that has yet to arrive is handed over as a promise. */
function write(text: string | Promise<string>): Promise<void> {
  if (typeof text === 'string') return navigator.clipboard.writeText(text);
  if (!window.ClipboardItem) return text.then(write);
  const blob = text.then((value) => new Blob([value], { type: 'text/plain' }));
  return navigator.clipboard.write([new ClipboardItem({ 'text/plain': blob })]);
}

/** Call it before anything is awaited. */
export async function copyText(text: string | Promise<string>): Promise<void> {
  try {
    await (isDesktop ? invoke('app.copy', { text: await text }) : write(text));
  } catch {
    // If the text never came, that is the fault to report.
    await text;
    throw new ClawdiaError(
      'FORBIDDEN',
      'The browser does not let this page copy.',
      'Select the text, and copy it yourself.',
    );
  }
}
