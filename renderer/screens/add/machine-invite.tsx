import type { NetworkView } from '../../../main/protocol/records/views';
import { unlessEmpty } from '../../../main/protocol/text/groups';
import { useHost } from '../../host/host';
import { Command } from '../../parts/copy';
import { useNewAccess } from './new-access';
import { type Kept, type Link, SingleUse } from './single-use';

const kept: Kept<Link & { link: string; install?: string }> = new Map();

export function MachineInvite({ network: { url, nearbyName } }: { network: NetworkView }) {
  const host = useHost();
  const { chosen, terms, field } = useNewAccess();
  const make = async () => {
    const { inviteId, link, install } = await host.call('invites.create', {
      ...chosen,
      use: unlessEmpty(chosen.use),
    });
    // The install line is offered only in the app, which alone can know that its hash is that of an owner's
    // own copy of Clawdia.
    return { inviteId, link, terms, install: host.app && install };
  };
  const choices = (
    <>
      <p>
        You get one line to paste into a terminal on the new machine. It joins with no further click, so keep
        it to yourself.
      </p>
      {field}
    </>
  );
  return (
    <>
      <SingleUse kept={kept} url={url} verb="Make the line" choices={choices} make={make}>
        {({ link, install }) => (
          <>
            {install && (
              <div className="stack tight">
                <h2>On a machine that does not have Clawdia</h2>
                <Command text={install} what="the line that installs Clawdia" />
                <p className="quiet">
                  It installs Clawdia from this gateway, joins, and starts the agent. It needs Node 18.19 and
                  curl, and no root.
                </p>
              </div>
            )}
            <div className="stack tight">
              <h2>On a machine that has Clawdia</h2>
              <Command text={`clawdia join ${link}`} what="the invite" />
            </div>
          </>
        )}
      </SingleUse>
      <details>
        <summary>Or have the machine ask, and approve it here</summary>
        <div className="stack tight">
          <Command text={`clawdia join ${url}`} />
          {nearbyName && (
            <p className="quiet">
              On this network, <code>clawdia join</code> with no address finds this gateway as {nearbyName}.
            </p>
          )}
        </div>
      </details>
    </>
  );
}
