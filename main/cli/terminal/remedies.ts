import type { Connection } from '../../client/profile/connections';
import type { Profile } from '../../client/profile/profile';
import { cancelled } from '../../platform/clock';
import { ASKS_CONTROL_AGAIN, REMEDIES, remediesFor } from '../../presentation/connection';
import { ClawdiaError } from '../../protocol/errors';
import type { Role } from '../../protocol/records/scopes';
import type { Printer } from './output';
import { ask, confirm } from './prompts';

/**
 * Runs `attempt`. After each refusal that the user can fix, it offers the same remedies as the app's window,
 * applies the chosen one, and tries again.
 */
export async function withRemedies<T>(
  profile: Profile,
  printer: Printer,
  { connection: first, role, asksControl }: { connection: Connection; role: Role; asksControl: boolean },
  attempt: (connection: Connection, retried: boolean) => Promise<T>,
): Promise<T> {
  for (let connection = first, knock = false; ; ) {
    try {
      return await attempt(connection, knock);
    } catch (error) {
      if (!(error instanceof ClawdiaError)) throw error;
      const remedies = remediesFor(error);
      // These two remedies get no prompt. In the CLI, control is requested with `join --operator`, as the
      // error's hint says.
      if (['retry', 'ask-control'].includes(remedies[0]) && error.code !== 'PAIRING_REQUIRED') throw error;
      const offered = REMEDIES[remedies[0]];
      printer.note(error.code === 'PAIRING_REQUIRED' ? `${error.message}\n${error.hint}` : error.message);
      if ('asks' in offered) {
        const secret = await ask(`${offered.asks} (nothing to cancel): `, { hidden: true });
        if (!secret.trim()) throw cancelled();
        await profile.remedy(connection, role, remedies[0], secret);
      } else {
        if (asksControl && error.code !== 'PAIRING_REQUIRED') printer.note(ASKS_CONTROL_AGAIN);
        printer.note(
          [...remedies.map((remedy) => REMEDIES[remedy].label), 'Cancel']
            .map((text, index) => `  ${index + 1}. ${text}`)
            .join('\n'),
        );
        const remedy = remedies[Number((await ask('Choose [1]: ')).trim() || 1) - 1];
        if (!remedy) throw cancelled();
        if (remedy === 'reset-identity')
          await confirm(
            'Delete this machine’s keys for that gateway? If it owns the vault, only the recovery key brings that back.',
            false,
          );
        await profile.remedy(connection, role, remedy);
        knock = true;
      }
      connection = {
        ...connection,
        ...profile.connections.saved(connection.endpoint),
      };
    }
  }
}
