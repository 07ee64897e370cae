import * as z from 'zod';
import { idField, labelField } from '../fields';
import { surfaceFields } from './surface';

/** A node as it describes itself. */
export const nodeMetaSchema = z.object({
  nodeId: idField,
  displayName: labelField.optional(),
  platform: labelField.optional(),
  version: labelField.optional(),
  coreVersion: labelField.optional(),
  uiVersion: labelField.optional(),
  deviceFamily: labelField.optional(),
  modelIdentifier: labelField.optional(),
  remoteIp: labelField.optional(),
  ...surfaceFields,
});
export type NodeMeta = z.output<typeof nodeMetaSchema>;
