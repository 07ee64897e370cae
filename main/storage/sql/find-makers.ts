import * as z from 'zod';
import type { Sql } from './tables';

const deviceSchema = z.looseObject({ approvedVia: z.string(), createdAtMs: z.number() });

function readDevice(record: string) {
  try {
    return deviceSchema.parse(JSON.parse(record));
  } catch {
    // A damaged row is skipped here. The gateway reports it when it loads the table.
    return undefined;
  }
}

/**
 * Version 1 did not store who let a device in. Its audit log names the approver as `NAME (SHORT-ID)`, or as
 * `owner` for the gateway's own machine, so the devices' `makers` are filled in from there.
 */
export async function findMakers(sql: Sql): Promise<void> {
  const rows = await sql.selectFrom('devices').selectAll().execute();
  const devices = new Map(rows.map(({ id, record }) => [id, readDevice(record)]));
  const byShortId = new Map(rows.map(({ id }) => [id.slice(0, 8), id]));
  const approvals = await sql
    .selectFrom('audit')
    .select(['at', 'subject', 'actor'])
    .where('action', 'in', ['device.approved', 'browser.signed-in'])
    .orderBy('id')
    .execute();
  const makers = new Map<string, Set<string>>();
  let ownMachine: string | undefined;
  for (const { at, subject, actor } of approvals) {
    const device = devices.get(subject);
    if (device?.approvedVia === 'local') ownMachine = subject;
    const maker = actor === 'owner' ? ownMachine : byShortId.get(/ \((\w{8})\)$/.exec(actor)?.[1] ?? '');
    // An approval from before the device was revoked and admitted afresh no longer counts.
    if (device && maker && maker !== subject && at >= device.createdAtMs)
      makers.set(subject, (makers.get(subject) ?? new Set<string>()).add(maker));
  }
  for (const [id, found] of makers) {
    const record = JSON.stringify({ ...devices.get(id), makers: [...found] });
    await sql.updateTable('devices').set({ record }).where('id', '=', id).execute();
  }
}
