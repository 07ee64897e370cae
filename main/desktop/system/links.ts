import { app } from 'electron';
import { readDestination } from '../../protocol/pairing/links';
import type { Desktop } from '../ipc/channel';

/**
 * Handles second launches, which raise the window, and `clawdia://` links. Any web page can open such a link,
 * so it never joins without the user's confirmation.
 */
export function openLinks(started: Promise<void>, { window, dialogs, joining }: Desktop): void {
  let asking = false;
  const offer = async (link: string) => {
    await started;
    if (asking) return;
    asking = true;
    try {
      const { host } = new URL(readDestination(link).url);
      const choice = await dialogs.ask({
        type: 'question',
        message: `Join the gateway at ${host}?`,
        detail:
          'Go on only if you made this invite, or trust who did. Its owner will see this machine, and can run on it whatever you allow.',
        buttons: ['Cancel', 'Join'],
        defaultId: 0,
      });
      if (choice !== 1) return;
      await joining.begin(link);
      window.show('join');
    } catch (error) {
      await dialogs.report(error);
    } finally {
      asking = false;
    }
  };
  const linkIn = (args: string[]) => args.find((arg) => arg.startsWith('clawdia://'));
  const raise = () => started.then(() => window.show());

  app.on('activate', raise);
  app.on('second-instance', (_, args) => {
    const link = linkIn(args);
    void (link ? offer(link) : raise());
  });
  app.on('open-url', (event, link) => {
    event.preventDefault();
    void offer(link);
  });
  const first = linkIn(process.argv);
  if (first) offer(first).catch(() => {});
}
