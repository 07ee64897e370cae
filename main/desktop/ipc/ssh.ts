import * as z from 'zod';
import { addMachine } from '../../client/joining/add-machine';
import { configuredHosts } from '../../platform/ssh/hosts';
import { collectionsField, nameField, slugField } from '../../protocol/fields';
import { sshHostField } from '../../protocol/records/settings';
import { channel, gatewayChannel } from './channel';

export const sshChannels = {
  'ssh.hosts': channel({}, (_, { gateways }) => configuredHosts(gateways.profile.env)),

  'ssh.add': gatewayChannel(
    {
      host: sshHostField,
      name: nameField.optional(),
      collections: collectionsField.optional(),
      use: collectionsField.optional(),
      allow: z.array(slugField).max(16),
    },
    ({ host, ...choice }, watch, { gateways, dialogs }) =>
      addMachine(gateways.profile, watch.operator, host, {
        ...choice,
        onStep: (step) => watch.events.emit({ event: 'add.step', payload: step }),
        trustsHostKey: ({ host: knownAs, type, fingerprint }) =>
          dialogs.agrees(
            ['Cancel', 'It is the same'],
            `You have not logged in to ${knownAs} before`,
            `Its ${type} key is\n${fingerprint}\n\nGo on only if this prints the same on that machine:\nssh-keygen -lf /etc/ssh/ssh_host_ed25519_key.pub`,
          ),
        seals: () =>
          dialogs.agrees(
            ['Not now', 'Seal the keys'],
            `${host} has a TPM`,
            'With its keys sealed to that chip, a copy of its disk is useless on any other machine.',
          ),
      }),
  ),
};
