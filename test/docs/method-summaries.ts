// What each method is for, under the headings of docs/methods.md.
export const METHOD_SUMMARIES = {
  'The gateway': {
    health: 'Says that the gateway is alive.',
    'gateway.status':
      'Describes the gateway, the caller’s own rights, and whatever needs the owner’s attention.',
    'gateway.rotateKey':
      'Replaces the key that signs tokens. Every other device must then be approved again.',
    'gateway.backup': 'Has the gateway write an encrypted backup to a path on its own machine.',
    'settings.get': 'Returns the gateway’s settings.',
    'settings.set': 'Changes settings. Every setting but `pairingPaused` also takes `operator.admin`.',
    'audit.list': 'Returns a page of the audit log, newest first.',
  },
  'Requests and devices': {
    'requests.list': 'Lists the waiting requests as the cards that the window shows.',
    'requests.find': 'Finds one request by its id, its device’s id, the start of either, or its user code.',
    'device.pair.list': 'Lists waiting requests and paired devices, in OpenClaw’s form.',
    'device.pair.approve':
      'Admits a device. With `checkWords`, it fails unless those are the request’s words.',
    'device.pair.reject': 'Turns a request down. A paired device that had to ask again is revoked.',
    'device.pair.rename': 'Gives a device another name.',
    'device.pair.remove': 'Revokes a device and the browsers that it signed in, and re-keys the vault.',
    'device.token.rotate':
      'Voids the tokens of one of a device’s roles. The device gets a new one on its signature.',
    'device.token.revoke': 'Takes one role from a device, which must then ask for it again.',
    'devices.page': 'Returns a page of the paired devices.',
    'devices.find': 'Finds one device by its name, its id or the start of its id.',
    'devices.added': 'Lists what a device or a recovery key let in, directly or through others.',
    'devices.revoke':
      'Revokes several devices and recovery keys, all or none, with one re-key. Each id is given whole.',
    'devices.suspend':
      'Cuts a device off until `devices.unsuspend`, and leaves its rights and the vault as they are.',
    'devices.unsuspend': 'Lets a suspended device back in.',
    'devices.parted': 'Tells the gateway that the caller is a clone which is about to take keys of its own.',
    'tunnels.open': 'Opens a reverse SSH tunnel, which lasts as long as the caller’s socket.',
    'tunnels.keep': 'Has the gateway keep a tunnel to a device. With no `tunnel`, it stops keeping one.',
  },
  'Invites and browsers': {
    'invites.create': 'Makes a single-use invite. `ttl` is in seconds, and is cut to ten minutes.',
    'invites.list': 'Lists the invites and sign-in links that can still be used.',
    'invites.outcome': 'Says whether an invite can still be used, and which device has used it.',
    'invites.cancel': 'Cancels an invite or a sign-in link.',
    'invites.package':
      'Asks whether the gateway can serve the copy of the CLI with this hash or, with `content`, hands it that copy.',
    'browsers.invite':
      'Makes a single-use link that signs a browser in: a phone as `approver`, or a desktop browser as `admin`.',
    'passkey.status': 'Says whether this browser has a passkey, and whether it may add one.',
    'passkey.enrolOptions': 'Returns WebAuthn’s options for making a passkey.',
    'passkey.enrol': 'Stores the passkey that the browser has made.',
    'passkey.challenge':
      'Returns WebAuthn’s options for confirming one call. The assertion goes with that call, as its `assertion` parameter.',
  },
  Nodes: {
    'node.pair.request':
      'Asks for a node’s capabilities and commands to be approved. A repeat returns the open request, and a wider one replaces it.',
    'node.pair.list': 'Lists the waiting and the approved nodes, newest first.',
    'node.pair.approve':
      'Approves what a node offers, and issues its token. Commands take further scopes: see [Nodes](nodes.md).',
    'node.pair.reject': 'Refuses what a node offers.',
    'node.pair.verify': 'Checks a node’s token, from memory and in constant time.',
    'node.pair.token': 'Gives a node its own token.',
    'node.pair.remove': 'Voids a node’s token and approved commands. Its device stays paired.',
    'node.pair.repair': 'Puts each damaged file of the store aside, and goes back to its last good copy.',
    'node.rename': 'Gives a node another name.',
    'node.list': 'Lists nodes, with whether each is connected and approved.',
    'node.describe': 'Describes one node.',
    'node.invoke':
      'Relays a command to a node, if it is both approved and declared now, and returns the answer.',
    'node.invoke.result': 'Is a node’s answer to the event `node.invoke.request`.',
  },
  'The vault': {
    'vault.log': 'Returns the signed records after a position. [The format](vault-format.md) explains them.',
    'vault.fetch':
      'Returns age files, and the collection’s key as it is wrapped for the caller. The fetch is logged.',
    'vault.documents': 'Returns the owner-signed documents that have these names.',
    'vault.access': 'Says which collections the caller reads or uses.',
    'vault.offerKey': 'Offers a browser’s own age key. It reads nothing until an owner grants that.',
    'vault.decline': 'Drops what a device is waiting to be granted. It keeps what it has.',
    'vault.stage': 'Sends files ahead of a commit that is too large for one frame.',
    'vault.commit': 'Appends a record that an owner has signed, with its files, keys and documents.',
    'vault.recipients': 'Lists who can read what, who could, and who is waiting.',
    'vault.exposed': 'Lists the secrets whose values a former reader could know.',
    'vault.fetchedBy': 'Lists the devices that have ever fetched each of these secrets.',
    'vault.reportReads': 'Reports the reads that a device made from its offline copy.',
    'vault.accessLog':
      'Returns a page of fetches. A row stands for one day’s fetches of one version, and a node sees only its own.',
  },
  Use: {
    'broker.log': 'Returns a page of brokered requests, newest first. A node sees only its own.',
    'broker.hours': 'Counts the brokered requests in each of the last hours, oldest first.',
    'broker.limit':
      'Caps or pauses a device’s use of keys. What is left out stays as it is, and a cap of `null` is no cap.',
  },
  Sessions: {
    'sessions.plan':
      'Ranks the machines that can run a piece of work, and says of each other one why it cannot.',
    'sessions.choose': 'Names the best machine, with what a remote owner needs in order to sign the start.',
    'sessions.start':
      'Starts work. Unless `detach` is set, output follows as the events `session.stdout`, `session.stderr` and `session.exit`.',
    'sessions.ack': 'Acknowledges one chunk of output, for a caller that started the session with `acks`.',
    'sessions.list': 'Lists recent sessions.',
    'sessions.get': 'Describes one session, with its prompt and the end of its output.',
    'sessions.output':
      'Returns output from a position on. Ask again from `next`: at once if it has moved, and otherwise at `sessions.changed`.',
    'sessions.cancel': 'Stops a session, and every process that it started.',
  },
};
