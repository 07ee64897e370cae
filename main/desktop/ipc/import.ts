// Importing a .env file. A file chosen in the native picker stays in the main process, and the window sees
// only the names of its variables.

import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { basename, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import * as z from 'zod';
import type { GatewayWatch } from '../../client/control/gateway-watch';
import { importEnvFile } from '../../client/owner/import';
import { ClawdiaError, messageOf } from '../../protocol/errors';
import { entryNameField, idField, slugField } from '../../protocol/fields';
import { LIMITS, TIMES } from '../../protocol/limits';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import { DIALECTS } from '../../vault/env-files/dialects';
import { readEnvFile } from '../../vault/env-files/env-file';
import { channel, gatewayChannel } from './channel';

let held: { id: string; bytes: Uint8Array; timer: NodeJS.Timeout } | undefined;

function forget(id = held?.id): void {
  if (!held || held.id !== id) return;
  held.bytes.fill(0);
  clearTimeout(held.timer);
  held = undefined;
}

function hold(bytes: Uint8Array, name: string) {
  forget();
  held = { id: randomUUID(), bytes, timer: setTimeout(forget, TIMES.pairingToken) };
  return { id: held.id, name };
}

const reading = {
  id: idField,
  collection: slugField,
  encoding: idField.optional(),
  dialect: z.enum(DIALECTS).optional(),
  protect: z.boolean().optional(),
};

async function run(
  { operator }: GatewayWatch,
  { id, collection, encoding, dialect, protect }: z.output<z.ZodObject<typeof reading>>,
  dryRun: boolean,
) {
  if (held?.id !== id)
    throw new ClawdiaError('NOT_FOUND', 'That file was chosen too long ago.', 'Choose it again.');
  const file = readEnvFile(held.bytes, encoding, dialect);
  return importEnvFile(await operator.vault(), file, {
    collection: collection === DEFAULT_COLLECTION ? undefined : collection,
    protect: protect ? 'known' : undefined,
    dryRun,
  });
}

export const importChannels = {
  'import.pick': channel({ byFolder: z.boolean() }, async ({ byFolder }, { dialogs }) => {
    const path = byFolder
      ? join(await dialogs.chooseFolder('Choose the folder that has a .env file'), '.env')
      : await dialogs.chooseFile('Choose a .env file');
    const bytes = await buffer(createReadStream(path, { end: LIMITS.vaultBatchBytes })).catch((error) => {
      throw new ClawdiaError(
        'NOT_FOUND',
        `That file could not be read: ${messageOf(error)}`,
        'Choose another.',
      );
    });
    return hold(bytes, basename(path));
  }),
  'import.give': channel({ bytes: z.instanceof(Uint8Array), name: idField }, ({ bytes, name }) =>
    hold(bytes, name),
  ),
  'import.forget': channel({ id: idField }, ({ id }) => forget(id)),
  'import.preview': gatewayChannel(reading, (how, watch) => run(watch, how, true)),

  /** `replacing` lists the secrets that the preview showed as changing. The call fails if any other would. */
  'import.store': gatewayChannel(
    { ...reading, replacing: z.array(entryNameField) },
    async ({ replacing, ...how }, watch) => {
      const shown = new Set(replacing);
      const unseen = (await run(watch, how, true)).changed.find((name) => !shown.has(name));
      if (unseen)
        throw new ClawdiaError(
          'CONFLICT',
          `${unseen} has changed meanwhile, so nothing was stored.`,
          'Look at the list again.',
        );
      const result = await run(watch, how, false);
      forget(how.id);
      return result;
    },
  ),
};
