import { base64urlnopad, hex } from '@scure/base';
import { useState } from 'react';
import { DEFAULT_COLLECTION } from '../../../main/protocol/records/vault';
import type { NetworkView } from '../../../main/protocol/records/views';
import { useInbox } from '../../data/queries';
import { useHost } from '../../host/host';
import { Command } from '../../parts/copy';
import { Collections, Tick } from '../../parts/fields';
import { Notice } from '../../parts/notice';
import { Qr } from '../../parts/pictures';
import { type Kept, type Link, SingleUse } from './single-use';

const kept: Kept<Link & { link: string; fingerprint?: string }> = new Map();

/** Formats the start of a certificate's fingerprint as a browser's warning shows it. */
function startOf(fingerprint: string): string {
  return hex.encode(base64urlnopad.decode(fingerprint)).slice(0, 16).toUpperCase().replace(/..\B/g, '$& ');
}

export function PhoneLink({ network: { url, pin, nearbyName } }: { network: NetworkView }) {
  const host = useHost();
  const all = useInbox().data?.collections ?? [];
  const [byName, setByName] = useState<true>();
  // `collections` is sent only once the user has chosen, because older gateways reject that parameter.
  const [collections, setCollections] = useState<string[]>();
  const chosen = collections ?? [DEFAULT_COLLECTION];
  const make = async () => ({
    ...(await host.call('browsers.invite', { as: 'approver', collections, byName })),
    terms: all.length > 0 ? `The phone may hand out ${chosen.join(', ') || 'no secrets'}.` : '',
  });
  const choices = (
    <>
      <p>
        Your phone can approve a new machine, and suspend a stolen one. It needs no app: you scan a code, and
        its browser signs in.
      </p>
      {all.length > 0 && (
        <Collections
          legend="The phone may hand out the secrets in"
          all={all}
          chosen={chosen}
          onChange={setCollections}
        />
      )}
      {pin && nearbyName && (
        <Tick
          label="Stay signed in when this machine’s address changes"
          help={`The link then uses the name ${nearbyName}.local, which some phones and networks cannot find.`}
          on={byName === true}
          onChange={(on) => setByName(on || undefined)}
        />
      )}
    </>
  );
  return (
    <SingleUse kept={kept} url={url} verb="Show the code" choices={choices} make={make}>
      {({ link, fingerprint }) => (
        <div className="with-qr">
          <Qr text={link} what="the sign-in link" />
          <div className="stack">
            <h2>Scan this with your phone’s camera</h2>
            {fingerprint && (
              <Notice tone="warning" title="The browser will warn about the certificate">
                <p>
                  This gateway made its own. Check that its SHA-256 begins <code>{startOf(fingerprint)}</code>
                  , then go on.
                </p>
              </Notice>
            )}
            <Command text={link} what="the sign-in link" />
          </div>
        </div>
      )}
    </SingleUse>
  );
}
