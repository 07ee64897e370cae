// What the gateway shows to people: the same shapes for the tray, the window, the phone and the CLI.

import * as z from 'zod';
import { ageRecipientField, entryNameField, idField, keyField, labelField, slugField } from '../fields';
import { reply } from '../wire/replies';
import { surfaceFields } from './surface';

type Shown<Schema extends () => z.ZodType> = z.output<ReturnType<Schema>>;

/** A card: one machine's pending request, as it is shown to an approver. */
export function cardSchema() {
  return reply({
    /** `device` asks to be admitted; `node` is admitted, and asks for its surface to be approved. */
    kind: z.enum(['device', 'node']),
    requestId: idField,
    deviceId: idField,
    displayName: labelField,
    platform: labelField,
    remoteIp: labelField.optional(),
    publicKey: keyField.optional(),
    ageRecipient: ageRecipientField.optional(),
    checkWords: z.string().optional(),
    userCode: labelField.optional(),
    roles: z.array(labelField),
    scopes: z.array(labelField),
    surface: reply(surfaceFields),
    /** What is new, where a surface was approved before. */
    added: reply(surfaceFields).optional(),
    history: z.enum(['member', 'revoked']).optional(),
    /**
     * True for a member whose tokens were all voided. Once approved, it reads only the collections chosen.
     */
    returning: z.boolean().optional(),
    /** An existing member with the same name. `needed` is true if it is an owner or the gateway's machine. */
    namesake: reply({
      deviceId: idField,
      connected: z.boolean(),
      lastSeenAtMs: z.number().optional(),
      needed: z.boolean(),
    }).optional(),
    /** What approving grants unless the owner says otherwise. Absent where nothing can be granted. */
    collections: z.array(slugField).optional(),
    /** The collections that a returning member may use. */
    use: z.array(slugField).optional(),
    silent: z.boolean().optional(),
    /** Why this request was not approved silently. */
    note: z.string().optional(),
    createdAtMs: z.number(),
    expiresAtMs: z.number().optional(),
  });
}
export type Card = Shown<typeof cardSchema>;

export function inboxSchema() {
  return reply({
    cards: z.array(cardSchema()),
    /** The collections that an approval can grant. */
    collections: z.array(slugField),
    /** The collections that have a protected half. A level of access to one of them covers both. */
    joined: z.array(slugField).optional(),
    /** The protected keys that a machine would read if it were given Read of their collection by name. */
    revealed: z.array(reply({ collection: slugField, name: entryNameField })).optional(),
    /** Members that wait for an owner to give them secrets. */
    awaiting: z.array(reply({ deviceId: idField, displayName: labelField, kind: labelField })).optional(),
    /** True if the gateway can add keys to requests, so that the Use access level can be offered. */
    canUse: z.boolean().optional(),
    /** The gateway's time, so that countdowns are right on a screen whose clock is not. */
    now: z.number(),
  });
}
export type Inbox = Shown<typeof inboxSchema>;

function vitalsSchema() {
  const sample = { ramFreeMb: z.number(), load: z.number() };
  return reply({
    capabilities: z.array(labelField),
    ...sample,
    diskFreeGb: z.number().optional(),
    uptimeSec: z.number().optional(),
    /** The installed harnesses, whether the machine's user allows each, and whether each gets secrets. */
    harnesses: z
      .array(reply({ id: labelField, allowed: z.boolean(), getsSecrets: z.boolean().optional() }))
      .optional(),
    /** Recent heartbeats, oldest first. */
    history: z.array(reply(sample)),
  });
}
export type Vitals = Shown<typeof vitalsSchema>;

export function capFields() {
  return { perHour: z.number().optional(), paused: z.boolean().optional() };
}

export function vaultAccessSchema() {
  return reply({
    collections: z.array(slugField),
    /** The collections whose keys it may use and not read. Absent where there are none. */
    use: z.array(slugField).optional(),
    waiting: z.boolean(),
    ...capFields(),
  });
}

export function deviceRowSchema() {
  return reply({
    deviceId: idField,
    displayName: labelField,
    kind: z.enum(['machine', 'browser']),
    platform: labelField,
    remoteIp: labelField.optional(),
    roles: z.array(labelField),
    scopes: z.array(labelField),
    approvedVia: labelField,
    approvedAtMs: z.number().optional(),
    lastSeenAtMs: z.number().optional(),
    connected: z.boolean(),
    /** The gateway's own machine. */
    local: z.boolean(),
    /** Approved over SSH, with no click. */
    silent: z.boolean(),
    vault: vaultAccessSchema().optional(),
    /** For a phone: the collections that it may hand out. */
    mayGrant: z.array(slugField).optional(),
    vitals: vitalsSchema().optional(),
    suspendedAtMs: z.number().optional(),
    version: labelField.optional(),
    /** It runs an older Clawdia than the gateway. */
    behind: z.boolean().optional(),
    /** The gateway reaches it over SSH. */
    tunnel: reply({ host: labelField, up: z.boolean(), trouble: z.string().optional() }).optional(),
  });
}
export type DeviceRow = Shown<typeof deviceRowSchema>;

export function auditEntrySchema() {
  return reply({
    id: z.number(),
    at: z.number(),
    action: z.string(),
    subject: z.string(),
    subjectName: z.string(),
    actor: z.string(),
    via: z.string(),
    detail: z.string(),
  });
}
export type AuditEntry = Shown<typeof auditEntrySchema>;

function networkViewSchema() {
  return reply({
    /** The address to give to other machines: the public one, else the one on the network, else loopback. */
    url: z.string(),
    listening: z.boolean(),
    /** True where another machine can reach `url`. */
    reachable: z.boolean(),
    /** Set where `url` has the gateway's self-signed certificate. */
    pin: keyField.optional(),
    fingerprint: keyField.optional(),
    addresses: z.array(reply({ address: labelField, name: labelField })),
    /** What it is called on the local network, while it advertises itself there. */
    nearbyName: labelField.optional(),
  });
}
export type NetworkView = Shown<typeof networkViewSchema>;

export function gatewayStatusSchema() {
  return reply({
    product: z.enum(['clawdia', 'openclaw']),
    version: labelField,
    /** The caller's own scopes. */
    scopes: z.array(z.string()).readonly(),
    pairingPaused: z.boolean(),
    /** What needs the owner's attention. */
    faults: z.array(
      reply({
        code: z.string(),
        message: z.string(),
        hint: z.string().optional(),
        deviceId: idField.optional(),
      }),
    ),
    /** Absent from another product's gateway. */
    clawdia: reply({
      mode: z.enum(['full', 'pairing']),
      now: z.number(),
      url: z.string(),
      network: networkViewSchema(),
      /**
       * Random for each gateway start, so that a machine can tell whether an address leads to its own
       * gateway.
       */
      instance: idField.optional(),
      /** The features that this gateway has beyond those of the first release. */
      features: z.array(labelField).default([]),
      database: labelField,
      ownerKey: keyField.optional(),
      /** The gateway's own process can sign as an owner. */
      ownerAtHand: z.boolean(),
      vaultSetUp: z.boolean(),
      paired: z.number(),
      connected: z.number(),
      /** The caller's own device. */
      callerId: idField.optional(),
      /** How many of the paired are browsers. */
      browsers: z.number().optional(),
      /** The names, in lower case, that more than one device has. */
      sharedNames: z.array(labelField).optional(),
      /** The same with revoked devices counted, for lists of past events. */
      reusedNames: z.array(labelField).optional(),
    }).optional(),
  });
}
export type GatewayStatus = Shown<typeof gatewayStatusSchema>;
