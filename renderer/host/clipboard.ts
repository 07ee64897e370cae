import { ClawdiaError } from '../../main/protocol/errors';
import { invoke, isDesktop } from './desktop';

export async function copyText(text: string): Promise<void> {
  try {
    await (isDesktop ? invoke('app.copy', { text }) : navigator.clipboard.writeText(text));
  } catch {
    throw new ClawdiaError(
      'FORBIDDEN',
      'The browser does not let this page copy.',
      'Select the text, and copy it yourself.',
    );
  }
}
