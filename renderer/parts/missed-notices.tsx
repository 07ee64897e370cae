import { X } from 'lucide-react';
import type { ChannelResult } from '../../main/desktop/ipc/table';
import { invoke } from '../host/desktop';
import { Button } from './button';

/** Shows the notices that the desktop could not deliver as notifications. */
export function MissedNotices({ missed }: { missed: ChannelResult<'app.state'>['missed'] }) {
  if (missed.length === 0) return null;
  return (
    <aside className="toasts missed stack tight" aria-label="Notices">
      {missed.map(({ id, title, body }) => (
        <div key={id} className="toast row nowrap linked" role="status">
          <div className="grow">
            <button
              type="button"
              className="covers bare"
              onClick={() => invoke('app.closeNotice', { id, open: true })}
            >
              {title}
            </button>
            <p className="quiet">{body}</p>
          </div>
          <Button
            kind="plain"
            icon={X}
            aria-label={`Dismiss ${title}`}
            onClick={() => invoke('app.closeNotice', { id, open: false })}
          />
        </div>
      ))}
    </aside>
  );
}
