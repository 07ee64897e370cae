import { execFile } from 'node:child_process';
import { ClawdiaError } from '../../protocol/errors';
import { TIMES } from '../../protocol/limits';
import { count } from '../../protocol/text/text';
import { deadline, systemClock } from '../clock';
import { shippedFile } from '../paths';
import { Queue } from '../queue';
import { callKeytar, type KeytarCall, type KeytarReply } from './keytar';

/** Serialises in-process calls, so that a stuck keychain blocks one thread and not the whole pool. */
const turns = new Queue();
let callsInProcess = 0;

/** True while a keychain call holds a thread of this process, which then cannot exit in the usual way. */
export function isKeychainBusy(): boolean {
  return callsInProcess > 0;
}

function inProcess(call: KeytarCall): Promise<KeytarReply> {
  callsInProcess++;
  return turns.run(() => callKeytar(call)).finally(() => callsInProcess--);
}

/**
 * Asks the OS keychain, within a deadline. A keytar call may never return, and Node cannot exit past a
 * stuck thread, so plain Node makes the call in a child that it can kill.
 */
export function askKeychain(
  call: KeytarCall,
  timeoutMs: number = process.platform === 'darwin' ? TIMES.keychainPrompt : TIMES.keychain,
): Promise<KeytarReply> {
  const abort = new AbortController();
  const reply = process.versions.electron ? inProcess(call) : inChild(call, abort.signal);
  return deadline(systemClock, timeoutMs, reply, () => {
    abort.abort();
    return new ClawdiaError(
      'KEYCHAIN_LOCKED',
      `The keychain did not answer within ${count(timeoutMs / 1000, 'second')}.`,
      'Unlock it and try again. For a new, unattended machine, set CLAWDIA_KEYSTORE=file.',
    );
  });
}

function inChild(call: KeytarCall, signal: AbortSignal): Promise<KeytarReply> {
  return new Promise((resolve) => {
    const script = shippedFile('dist', 'keychain.cjs');
    // cron sets neither variable that locates the D-Bus session bus, so XDG_RUNTIME_DIR gets a default.
    const env = { XDG_RUNTIME_DIR: `/run/user/${process.getuid?.()}`, ...process.env };
    const child = execFile(
      process.execPath,
      [script],
      { env, signal, killSignal: 'SIGKILL' },
      (error, stdout) => {
        resolve(error ? { failure: 'the keychain library stopped unexpectedly' } : JSON.parse(stdout));
      },
    );
    child.stdin?.on('error', () => {}).end(JSON.stringify(call));
  });
}
