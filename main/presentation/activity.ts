// The audit log as sentences.
import { describeScope } from '../protocol/pairing/rights';
import type { AuditEntry } from '../protocol/records/views';
import { label } from '../protocol/text/text';

/** The sentence for each audit action. `%` stands for the entry's subject. */
const SENTENCES: Record<string, string> = {
  'device.approved': 'Admitted %',
  'device.rejected': 'Rejected %',
  'device.revoked': 'Revoked %',
  'device.suspended': 'Suspended %',
  'device.unsuspended': 'Let % back in',
  'device.renamed': 'Renamed a device to %',
  'token.rotated': 'Replaced the token of %',
  'token.revoked': 'Withdrew a role from %',
  'node.approved': 'Approved what % offers',
  'node.rejected': 'Refused what % offers',
  'node.removed': 'Removed the node %',
  'node.renamed': 'Renamed a node to %',
  'node.invoked': 'Sent a command to %',
  'node.store-repaired': 'Repaired the list of nodes',
  'invite.created': 'Made a new %',
  'invite.cancelled': 'Cancelled an open %',
  'browser.signed-in': 'Signed in %',
  'browser.passkey-added': 'Added a passkey for %',
  'vault.created': 'Made the collection %',
  'vault.set': 'Stored %',
  'vault.removed': 'Removed %',
  'vault.granted': 'Let % read secrets',
  'vault.revoked': 'Took secrets back from %',
  'vault.bound': 'Chose where % may be sent',
  'vault.unbound': 'Let % be sent nowhere',
  'vault.protected': 'Protected %',
  'vault.unprotected': 'Unprotected %',
  'vault.use-granted': 'Let % use keys',
  'vault.use-revoked': 'Took the use of keys from %',
  'vault.use-capped': 'Capped the requests of %',
  'vault.use-paused': 'Paused the use of keys by %',
  'vault.use-resumed': 'Let % use keys again',
  'device.tunnel-kept': 'Began to reach % over SSH',
  'device.tunnel-dropped': 'Stopped reaching % over SSH',
  'device.cloned': 'Saw two machines using the keys of %',
  'vault.vouched': 'Confirmed the vault with a recovery key',
  'vault.documents-signed': 'Updated the vault’s records',
  'vault.rekeyed': 'Gave the collection % a new key',
  'vault.access-asked': '% asked to read secrets',
  'vault.access-declined': 'Refused % the secrets that it asked for',
  'session.started': 'Started a session on %',
  'session.cancelled': 'Stopped a session on %',
  'settings.changed': 'Changed the setting %',
  'gateway.key-rotated': 'Voided every token',
  'gateway.restored': 'Restored the backup of %',
  'gateway.backup-begun': 'Began a backup to %',
};

const WAYS: Record<string, string> = {
  app: 'in the app',
  cli: 'on the command line',
  browser: 'in a browser',
  http: 'over HTTP',
  invite: 'with an invite',
  'sign-in link': 'with a sign-in link',
  'recovery token': 'with a recovery key',
  ssh: 'over SSH',
};

const SETTINGS: Record<string, string> = {
  network: 'Allow the network',
  networkAddress: 'Address to show',
  otherAddresses: 'Other addresses',
  keepLogsDays: 'Days to keep the logs',
  pairingPaused: 'Pause pairing',
  sshProof: 'Admit machines that SSH proves are yours',
  sshProofHosts: 'Other SSH hosts to check',
  sshProofCollections: 'Collections that such machines get',
};

function lookUp(table: Record<string, string>, key: string): string | undefined {
  return Object.hasOwn(table, key) ? table[key] : undefined;
}

/** Lists the actions whose sentence contains this text, ignoring case. */
export function actionsSaying(word: string): string[] {
  return Object.keys(SENTENCES).filter((action) =>
    SENTENCES[action]?.replace('%', '').toLowerCase().includes(word.toLowerCase()),
  );
}

function describeDetail({ action, subject, detail }: AuditEntry): string {
  if (/^vault\.(created|rekeyed|documents-signed)$/.test(action)) return '';
  if (action === 'session.started') return detail.replace(/, .*/, '');
  if (action === 'vault.set') return `in ${subject.replace(/\/.*/, '')}, ${detail}`;
  if (action === 'settings.changed')
    return lookUp({ true: 'on', false: 'off' }, detail) ?? detail.replace(/[[\]"]/g, '');
  if (!/^(device\.approved|token\.|invite\.|browser\.)/.test(action)) return detail;
  return detail
    .replace(/operator\.\w+/g, (scope) => describeScope(scope).text.toLowerCase())
    .replace(/^(as )?(node, )?operator(, |$)/, (_, as) =>
      as ? 'to manage the gateway: ' : 'managing the gateway',
    )
    .replace(/^(as )?node\b/, '$1a machine');
}

/** `name` is what to call the entry's subject. */
export function describeEntry(entry: AuditEntry, name = entry.subjectName || entry.subject) {
  const { action, actor, via } = entry;
  const subject = action === 'settings.changed' ? `“${lookUp(SETTINGS, name) ?? name}”` : name;
  const who = actor === 'owner' || actor === 'gateway' || actor === 'shared token' ? `the ${actor}` : actor;
  const how = [`By ${who}`, lookUp(WAYS, via)].filter(Boolean).join(' ');
  return {
    what: label(
      (lookUp(SENTENCES, action) ?? `${action}: %`).replace('%', () => subject),
      200,
    ),
    how: label([how, describeDetail(entry)].filter(Boolean).join(' · '), 300),
  };
}
