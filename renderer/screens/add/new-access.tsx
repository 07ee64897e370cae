import { useState } from 'react';
import { type Access, usualAmong } from '../../../main/protocol/records/access';
import { useInbox } from '../../data/queries';
import { AccessChoice } from '../../parts/access/access-choice';

/** What a new machine is to be given, and the field in which to choose that. */
export function useNewAccess() {
  const { collections: all = [], canUse = false } = useInbox().data ?? {};
  const [ticked, setTicked] = useState<Access>();
  const chosen = ticked ?? usualAmong(all);
  const gives = [
    chosen.collections.length > 0 && `reads ${chosen.collections.join(', ')}`,
    chosen.use.length > 0 && `uses ${chosen.use.join(', ')}`,
  ];
  return {
    chosen,
    isUntouched: ticked === undefined,
    terms: all.length > 0 ? `The machine ${gives.filter(Boolean).join(' and ') || 'gets no secrets'}.` : '',
    field: all.length > 0 && (
      <AccessChoice
        legend="The new machine’s access to secrets"
        all={all}
        chosen={chosen}
        canUse={canUse}
        onChange={setTicked}
      />
    ),
  };
}
