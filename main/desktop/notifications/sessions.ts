import type { GatewayWatch } from '../../client/control/gateway-watch';
import { Alarm, systemClock } from '../../platform/clock';
import type { ResultOf } from '../../protocol/methods/table';

type Session = ResultOf<'sessions.list'>['sessions'][number];

/** Change events are coalesced for this long, as session output causes many each second. */
const GATHER_MS = 1000;

/**
 * Calls back once for each session that was kept running and has ended, even if it did so while the app
 * slept.
 */
export function watchSessions(watch: GatewayWatch, onEnded: (session: Session) => void): void {
  const since = Date.now();
  const told = new Set<string>();
  const look = async () => {
    const operator = watch.supervisor.current;
    if (!operator?.control.supports('keep-running')) return;
    const { sessions = [] } = (await operator.call('sessions.list', {}).catch(() => undefined)) ?? {};
    for (const session of sessions) {
      const { sessionId, keepRunning, endedAtMs = 0, state } = session;
      if (!keepRunning || endedAtMs < since || state === 'cancelled' || told.has(sessionId)) continue;
      told.add(sessionId);
      onEnded(session);
    }
  };
  const alarm = new Alarm(systemClock, () => void look());
  watch.supervisor.changed.on(({ state }) => state === 'connected' && alarm.within(0));
  watch.events.on(({ event }) => event === 'sessions.changed' && alarm.within(GATHER_MS));
}
