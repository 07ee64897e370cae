import { label, shortId } from '../../../main/protocol/text/text';
import { useAction } from '../../data/action';
import { useMethod } from '../../data/queries';
import { useHost } from '../../host/host';
import { Button } from '../../parts/button';
import { Problem } from '../../parts/notice';
import { Countdown } from '../../parts/pictures';

export function OpenInvites() {
  const host = useHost();
  const { run, error } = useAction();
  const invites = useMethod('invites.list', {}).data?.invites ?? [];
  if (invites.length === 0) return null;
  return (
    <details>
      <summary>Open invites ({invites.length})</summary>
      <ul className="panel list">
        {invites.map(({ inviteId, kind, createdBy, expiresAt }) => (
          <li key={inviteId} className="row">
            <span className="grow">
              {kind === 'pairing' ? 'For a machine' : kind === 'sign-in' ? 'For a browser' : 'For a recovery'}
              , by {label(createdBy)} <code>{shortId(inviteId)}</code>
            </span>
            <Countdown until={Date.parse(expiresAt)} />
            <Button
              aria-label={`Cancel invite ${shortId(inviteId)}`}
              onClick={() => run(() => host.call('invites.cancel', { inviteId }))}
            >
              Cancel
            </Button>
          </li>
        ))}
      </ul>
      <Problem error={error} />
    </details>
  );
}
