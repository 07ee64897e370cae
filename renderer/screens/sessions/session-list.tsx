import { CircleCheck, CircleSlash, CircleX, LoaderCircle } from 'lucide-react';
import { harnessName } from '../../../main/presentation/devices';
import type { ResultOf } from '../../../main/protocol/methods/table';
import { describeSession } from '../../../main/protocol/records/sessions';
import { label } from '../../../main/protocol/text/text';
import { useViewer } from '../../data/viewer';
import { Ago } from '../../parts/when';

type Session = ResultOf<'sessions.list'>['sessions'][number];

const ICONS = { running: LoaderCircle, finished: CircleCheck, stopped: CircleSlash, failed: CircleX };

export function outcomeOf({ state, code }: Session): keyof typeof ICONS {
  if (state === 'running') return 'running';
  if (state === 'cancelled') return 'stopped';
  return state === 'exited' && code === 0 ? 'finished' : 'failed';
}

export function SessionState({ session }: { session: Session }) {
  const outcome = outcomeOf(session);
  const Icon = ICONS[outcome];
  return (
    <span className={`outcome-mark with-icon ${outcome}`}>
      <Icon aria-hidden />
      {describeSession(session)}
    </span>
  );
}

export function SessionList({ sessions, className = 'list' }: { sessions: Session[]; className?: string }) {
  const { nameOf } = useViewer();
  return (
    <ul className={className}>
      {sessions.map((session) => (
        <li key={session.sessionId} className="row linked">
          <div className="grow">
            <a className="covers one-line" href={`#sessions/${session.sessionId}`}>
              <code>{label(session.title) || 'No prompt'}</code>
            </a>
            <p className="quiet">
              {harnessName(session.harness)} on <bdi>{nameOf(session)}</bdi> ·{' '}
              <Ago at={session.startedAtMs} />
            </p>
          </div>
          <SessionState session={session} />
        </li>
      ))}
    </ul>
  );
}
