import { useMethod } from '../../data/queries';
import { usePaged } from '../../parts/fields';
import { Problem } from '../../parts/notice';
import { Screen } from '../../parts/screen';
import { SessionList } from './session-list';
import { SessionPage } from './session-page';
import { StartForm } from './start-form';

/**
 * With `again`, the form is filled in from the selected session. The person reads it before anything is
 * signed.
 */
export function Sessions({ selected, again }: { selected?: string; again: boolean }) {
  const { data, error } = useMethod('sessions.list', {});
  const earlier = useMethod('sessions.get', { sessionId: selected ?? '' }, { enabled: again });
  const { rows, search, pager } = usePaged(
    data?.sessions ?? [],
    'Search sessions',
    ({ title, displayName, harness }) => `${title} ${displayName} ${harness}`,
    20,
  );
  if (selected && !again) return <SessionPage key={selected} sessionId={selected} />;
  return (
    <Screen title="Sessions">
      <Problem error={error ?? earlier.error} />
      <StartForm key={earlier.data?.sessionId} earlier={earlier.data} />
      {search}
      {rows.length > 0 && <SessionList sessions={rows} className="panel list compact" />}
      {pager}
    </Screen>
  );
}
