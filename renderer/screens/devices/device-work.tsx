// The parts of a device's page that are about the machine and its work.
import { harnessName } from '../../../main/presentation/devices';
import type { DeviceRow } from '../../../main/protocol/records/views';
import { roughTime } from '../../../main/protocol/text/duration';
import { label } from '../../../main/protocol/text/text';
import { useMethod } from '../../data/queries';
import { Sparkline } from '../../parts/pictures';
import { Facts, Section } from '../../parts/screen';
import { SessionList } from '../sessions/session-list';

export function Health({ device: { vitals } }: { device: DeviceRow }) {
  if (!vitals)
    return (
      <Section title="Health">
        <p className="quiet">Its agent is not connected, so it reports nothing.</p>
      </Section>
    );
  const { capabilities, history, load, ramFreeMb, diskFreeGb, uptimeSec } = vitals;
  const [loads, memory] = [history.map((beat) => beat.load), history.map((beat) => beat.ramFreeMb)];
  const tags = capabilities.filter((tag) => !tag.startsWith('harness:'));
  return (
    <Section title="Health">
      <Facts
        facts={[
          [
            'Load',
            <Sparkline
              key="load"
              label="Load"
              values={loads}
              top={Math.max(1, ...loads)}
              reading={load.toFixed(1)}
            />,
          ],
          [
            'Memory',
            <Sparkline
              key="memory"
              label="Free memory"
              values={memory}
              top={1.2 * Math.max(...memory)}
              reading={`${(ramFreeMb / 1024).toFixed(1)} GB free`}
            />,
          ],
          ['Disk', diskFreeGb !== undefined && `${Math.round(diskFreeGb)} GB free`],
          ['Up for', uptimeSec && roughTime(uptimeSec * 1000)],
          [
            'Tags',
            tags.length > 0 && (
              <ul key="tags" className="tags">
                {tags.map((tag) => (
                  <li key={tag}>{label(tag)}</li>
                ))}
              </ul>
            ),
          ],
        ]}
      />
    </Section>
  );
}

export function MayRun({ device: { vitals, local } }: { device: DeviceRow }) {
  const installed = vitals?.harnesses ?? [];
  const describe = ({ allowed, getsSecrets }: (typeof installed)[number]) =>
    allowed
      ? `Allowed${getsSecrets === undefined ? '' : getsSecrets ? ', with secrets' : ', with no secrets'}`
      : 'Not allowed';
  return (
    <Section title="What it may run">
      {installed.length > 0 && <Facts facts={installed.map((one) => [harnessName(one.id), describe(one)])} />}
      <p className="quiet">
        {!vitals ? (
          'That is known while its agent is connected.'
        ) : local ? (
          'You choose this in Settings.'
        ) : (
          <>
            Its own user chooses this, with <code>clawdia settings allow</code>.
          </>
        )}
      </p>
    </Section>
  );
}

export function RecentWork({ deviceId }: { deviceId: string }) {
  const sessions = useMethod('sessions.list', {}).data?.sessions.filter((one) => one.deviceId === deviceId);
  return (
    <Section title="Recent work">
      {sessions?.length ? (
        <SessionList sessions={sessions.slice(0, 5)} />
      ) : (
        sessions && <p className="quiet">It has run nothing yet.</p>
      )}
    </Section>
  );
}
