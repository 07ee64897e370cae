import * as z from 'zod';
import { collectionsField, entryNameField, labelField, slugField } from '../fields';
import { LIMITS } from '../limits';
import { addressField } from '../pairing/gateway-addresses';

export const sshHostField = z
  .string()
  .regex(/^(\w[\w.-]*@)?\w[\w.:-]*$/, 'must be an SSH host or alias, or user@host')
  .max(255);

/** A gateway's settings, kept in its database. */
export const gatewaySettingFields = {
  pairingPaused: z.boolean(),
  /** Whether the TLS listener is open. */
  network: z.boolean(),
  /** The address to show, where the machine has several. Empty: the likeliest one. */
  networkAddress: z.string().max(64),
  /** Further addresses for members to try, such as a forwarded port or a machine it will move to. */
  otherAddresses: z.array(addressField).max(LIMITS.otherAddresses),
  /** How long the audit and access logs keep an entry. 0: for ever. */
  keepLogsDays: z.number().int().min(0).max(36_500),
  sshProof: z.boolean(),
  sshProofHosts: z.array(sshHostField).max(256),
  sshProofCollections: collectionsField,
};
export type GatewaySettings = z.output<z.ZodObject<typeof gatewaySettingFields>>;

export const DEFAULT_GATEWAY_SETTINGS: GatewaySettings = {
  pairingPaused: false,
  network: false,
  networkAddress: '',
  otherAddresses: [],
  keepLogsDays: 365,
  sshProof: false,
  sshProofHosts: [],
  sshProofCollections: [],
};

/** This machine's own settings, kept in `settings.json`. No gateway can change them. */
export const preferenceFields = {
  connectTimeoutSeconds: z.number().min(0.1).max(600),
  sshVouch: z.boolean(),
  allow: z.array(slugField).max(256),
  trustGateway: z.boolean(),
  tags: z.array(labelField).max(64),
  alwaysOn: z.enum(['auto', 'yes', 'no']),
  /** If two collections have a secret of the same name, the one later in this list wins. */
  collectionOrder: collectionsField,
  /** For each harness, the secrets that it gets. */
  harnessSecrets: z.record(slugField, z.array(entryNameField)),
  /** For each user-defined `has-NAME` tag, a list of secrets. A machine that can read any gets the tag. */
  bundles: z.record(slugField, z.array(entryNameField)),
};
export type Preferences = z.output<z.ZodObject<typeof preferenceFields>>;

export const DEFAULT_PREFERENCES: Preferences = {
  connectTimeoutSeconds: 15,
  sshVouch: false,
  allow: [],
  trustGateway: false,
  tags: [],
  alwaysOn: 'auto',
  collectionOrder: [],
  harnessSecrets: {},
  bundles: {},
};
