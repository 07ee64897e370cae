import { useId } from 'react';
import type { Level } from '../../main/presentation/access';

/** What a machine is given: the collections that it reads, and those whose keys it only uses. */
export interface Access {
  collections: string[];
  use: string[];
}

export function levelOf(
  { collections, use = [] }: { collections: string[]; use?: string[] },
  collection: string,
): Level {
  return collections.includes(collection) ? 'Read' : use.includes(collection) ? 'Use' : 'None';
}

function Levels({
  label,
  level,
  canUse,
  onChange,
}: {
  label: string;
  level: Level;
  canUse: boolean;
  onChange(level: Level): void;
}) {
  const group = useId();
  const levels: Level[] = canUse || level === 'Use' ? ['None', 'Use', 'Read'] : ['None', 'Read'];
  return (
    <div className="levels" role="radiogroup" aria-label={label}>
      {levels.map((one) => (
        <label key={one} className={one.toLowerCase()}>
          <input type="radio" name={group} checked={one === level} onChange={() => onChange(one)} />
          {one}
        </label>
      ))}
    </div>
  );
}

export function AccessChoice({
  legend,
  all,
  chosen,
  canUse,
  onChange,
}: {
  legend: string;
  all: string[];
  chosen: Access;
  canUse: boolean;
  onChange(chosen: Access): void;
}) {
  const set = (collection: string, level: Level) => {
    const having = (wanted: Level) =>
      all.filter((name) => (name === collection ? level : levelOf(chosen, name)) === wanted);
    onChange({ collections: having('Read'), use: having('Use') });
  };
  return (
    <fieldset className="access">
      <legend>{legend}</legend>
      {all.map((collection) => (
        <div key={collection} className="row">
          <Levels
            label={collection}
            level={levelOf(chosen, collection)}
            canUse={canUse}
            onChange={(level) => set(collection, level)}
          />
          <span className="grow">{collection}</span>
        </div>
      ))}
      {chosen.use.length > 0 && (
        <small>
          With Use it gets a placeholder, and the gateway adds the key to its requests. A revoke leaves
          nothing to change.
        </small>
      )}
    </fieldset>
  );
}
