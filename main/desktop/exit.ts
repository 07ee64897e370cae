import { app } from 'electron';
import { isKeychainBusy } from '../platform/keys/keychain';

/** Ends the process. `app.exit` would wait for ever on a keychain call that is stuck, so that case takes a signal. */
export function exit(code: number): void {
  if (isKeychainBusy()) process.kill(process.pid, 'SIGKILL');
  app.exit(code);
}
