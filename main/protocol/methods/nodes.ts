import * as z from 'zod';
import { idField, labelField, nameField, tokenField } from '../fields';
import { MINUTE, TIMES } from '../limits';
import { nodeMetaSchema } from '../records/nodes';
import { reply } from '../wire/replies';
import { contract, noParams, type Policy, REVOKES } from './contract';

const APPROVER: Pick<Policy, 'access' | 'openclaw'> = { access: ['operator.pairing'], openclaw: 'same' };
const VIEWER: Pick<Policy, 'access' | 'openclaw'> = {
  access: ['operator.read', 'operator.pairing'],
  openclaw: 'same',
};

function nodeRequest() {
  return reply({
    requestId: idField,
    ...nodeMetaSchema.shape,
    silent: z.boolean().optional(),
    isRepair: z.boolean().optional(),
    ts: z.number().optional(),
  });
}

const pairedNode = () => reply(nodeMetaSchema.shape);

function nodeInfoFields() {
  return {
    ...nodeMetaSchema.shape,
    connected: z.boolean().optional(),
    approvalState: labelField.optional(),
    silent: z.boolean().optional(),
    /** What the node's agent has detected, as opposed to the approved `caps`. */
    capabilities: z.array(labelField).optional(),
  };
}

export const nodeContracts = {
  'node.pair.request': contract(
    { access: ['operator.pairing', 'node'] },
    () => ({ ...nodeMetaSchema.shape, nodeId: idField.optional(), silent: z.boolean().optional() }),
    () => reply({ status: z.string(), request: nodeRequest(), created: z.boolean() }),
  ),

  'node.pair.list': contract(APPROVER, noParams, () =>
    reply({ pending: z.array(nodeRequest()), paired: z.array(pairedNode()) }),
  ),

  'node.pair.approve': contract(
    APPROVER,
    () => ({ requestId: idField, vouched: z.boolean().optional() }),
    () =>
      reply({ requestId: idField, node: reply({ ...nodeMetaSchema.shape, token: tokenField.optional() }) }),
  ),

  'node.pair.reject': contract(
    APPROVER,
    () => ({ requestId: idField }),
    () => reply({ requestId: idField, nodeId: idField }),
  ),

  'node.pair.verify': contract(
    { access: ['operator.pairing'] },
    () => ({ nodeId: idField, token: tokenField }),
    () => reply({ ok: z.boolean(), node: pairedNode().optional() }),
  ),

  /** Returns the caller's node token, for a node that was offline when approved or has lost it. */
  'node.pair.token': contract({ access: ['node'] }, noParams, () =>
    reply({ nodeId: idField, token: tokenField }),
  ),

  'node.pair.remove': contract(
    { ...APPROVER, ...REVOKES, slow: false },
    () => ({ nodeId: idField }),
    () => reply({ nodeId: idField }),
  ),

  'node.pair.repair': contract({ access: ['operator.admin'] }, noParams, () =>
    reply({ keptAs: z.array(z.string()) }),
  ),

  'node.rename': contract(
    APPROVER,
    () => ({ nodeId: idField, displayName: nameField }),
    () => reply({ nodeId: idField, displayName: labelField }),
  ),

  'node.list': contract(VIEWER, noParams, () =>
    reply({ ts: z.number(), nodes: z.array(reply(nodeInfoFields())) }),
  ),

  'node.describe': contract(
    VIEWER,
    () => ({ nodeId: idField }),
    () => reply({ ts: z.number(), ...nodeInfoFields() }),
  ),

  'node.invoke': contract(
    { access: ['operator.write'], openclaw: 'same' },
    () => ({
      nodeId: idField,
      command: idField,
      idempotencyKey: idField,
      params: z.unknown().optional(),
      timeoutMs: z
        .number()
        .int()
        .min(1)
        .max(10 * MINUTE)
        .default(TIMES.invoke),
    }),
    () =>
      reply({
        ok: z.boolean(),
        nodeId: idField,
        command: idField,
        payload: z.unknown().optional(),
        payloadJSON: z.string().nullish(),
      }),
  ),

  'node.invoke.result': contract(
    { access: ['node'], openclaw: 'same' },
    () => ({
      id: idField,
      nodeId: idField,
      ok: z.boolean(),
      payload: z.unknown().optional(),
      payloadJSON: z.string().nullish(),
      error: z.object({ code: z.string().optional(), message: z.string().optional() }).nullish(),
    }),
    () => reply({ ok: z.boolean(), ignored: z.boolean().optional() }),
  ),
};
