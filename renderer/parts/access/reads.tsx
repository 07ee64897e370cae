import { MINUTE } from '../../../main/protocol/limits';
import type { ResultOf } from '../../../main/protocol/methods/table';
import { count } from '../../../main/protocol/text/text';
import { useViewer } from '../../data/viewer';
import { When } from '../when';

type Read = ResultOf<'vault.accessLog'>['entries'][number];

const NAMED = 3;
const VERBS: Record<string, string> = {
  kept: 'took an offline copy of',
  offline: 'read from its offline copy',
};

/** Groups neighbouring reads, so that one command that reads many secrets is shown as one line. */
function together(reads: Read[]): [Read, ...Read[]][] {
  const groups: [Read, ...Read[]][] = [];
  for (const read of reads) {
    const group = groups.at(-1);
    const [{ deviceId, collection, kind, at }] = group ?? [read];
    if (
      group &&
      deviceId === read.deviceId &&
      collection === read.collection &&
      kind === read.kind &&
      Math.abs(at - read.at) < MINUTE
    )
      group.push(read);
    else groups.push([read]);
  }
  return groups;
}

export function ReadList({
  reads,
  className = 'list',
  most,
}: {
  reads: Read[];
  className?: string;
  most?: number;
}) {
  const { nameOf } = useViewer();
  return (
    <ul className={className}>
      {together(reads)
        .slice(0, most)
        .map((group) => {
          const [first] = group;
          const names = [...new Set(group.map(({ name }) => name))].sort();
          const times = Math.max(...group.map((read) => read.count));
          return (
            <li key={first.id} className="row top">
              <div className="grow">
                <p>
                  <bdi>{nameOf(first)}</bdi> {Object.hasOwn(VERBS, first.kind) ? VERBS[first.kind] : 'read'}{' '}
                  <code>{names.slice(0, NAMED).join(', ')}</code>
                  {names.length > NAMED && ` and ${names.length - NAMED} more`}
                </p>
                <p className="quiet">
                  In {first.collection}
                  {times > 1 && ` · ${count(times, 'time')} that day`}
                </p>
              </div>
              <When at={Math.max(...group.map(({ at, lastAt = at }) => lastAt))} />
            </li>
          );
        })}
    </ul>
  );
}
