import { useState } from 'react';
import { DEFAULT_COLLECTION } from '../../../main/protocol/vault';
import { useInbox } from '../../data/queries';
import { type Access, AccessChoice } from '../../parts/access-choice';

/** What a new machine is to be given, and the field in which to choose that. */
export function useNewAccess() {
  const { collections: all = [], canUse = false } = useInbox().data ?? {};
  const [ticked, setTicked] = useState<Access>();
  const chosen = ticked ?? { collections: all.filter((name) => name === DEFAULT_COLLECTION), use: [] };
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
