import { HOUR } from '../../../main/protocol/limits';
import { count, label } from '../../../main/protocol/text/text';
import { useMethod } from '../../data/queries';
import { useViewer } from '../../data/viewer';
import { Problem } from '../notice';
import { When } from '../when';

const HOURS = 48;

function size(bytes: number): string {
  if (bytes < 1000) return `${bytes} B`;
  return bytes < 1e6 ? `${Math.round(bytes / 1000)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

/** Shows the requests to which the gateway added a key, as an hourly chart and a list of the newest. */
export function KeyUse({ deviceId, limit }: { deviceId?: string; limit: number }) {
  const { data: hours, error } = useMethod('broker.hours', { hours: HOURS, deviceId });
  const entries = useMethod('broker.log', { limit, deviceId }).data?.entries ?? [];
  const { nameOf } = useViewer();
  if (!hours) return <Problem error={error} />;
  const total = hours.requests.reduce((sum, requests) => sum + requests, 0);
  const top = Math.max(1, ...hours.requests);
  const summary = `${count(total, 'request')} in the last ${HOURS} hours`;
  const bars = hours.requests.map((requests, index) => ({
    requests,
    index,
    at: hours.fromMs + index * HOUR,
  }));
  return (
    <>
      <div className="panel stack tight">
        <p>{summary}</p>
        <svg
          className="bars"
          role="img"
          aria-label={summary}
          viewBox={`0 0 ${HOURS} ${top}`}
          preserveAspectRatio="none"
        >
          {bars.map(({ requests, index, at }) => (
            <rect key={at} x={index + 0.1} y={top - requests} width={0.8} height={requests}>
              <title>{`${new Date(at).toLocaleString([], { weekday: 'short', hour: 'numeric' })}: ${requests}`}</title>
            </rect>
          ))}
        </svg>
        <div className="row quiet">
          <span className="grow">Two days ago</span>
          <span>Now</span>
        </div>
      </div>
      {entries.length > 0 && (
        <ul className="panel list">
          {entries.map(
            ({ id, at, deviceId: by, displayName, name, method, host, status, sentBytes, receivedBytes }) => (
              <li key={id} className="row top">
                <div className="grow">
                  <p>
                    <bdi>{nameOf({ deviceId: by, displayName })}</bdi> used <code>{name}</code>
                  </p>
                  <p className="quiet">
                    {label(`${method} ${host}`)} ·{' '}
                    <span className={status === 0 || status >= 400 ? 'failed-text' : undefined}>
                      {status ? `status ${status}` : 'no answer'}
                    </span>{' '}
                    · {size(sentBytes)} sent, {size(receivedBytes)} received
                  </p>
                </div>
                <When at={at} />
              </li>
            ),
          )}
        </ul>
      )}
    </>
  );
}
