import { useId } from 'react';
import { describeRevealed } from '../../../main/presentation/protection';
import { type Access, type Level, levelIn } from '../../../main/protocol/records/access';
import { useInbox } from '../../data/queries';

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
  const { revealed, joined = [] } = useInbox().data ?? {};
  const warning = describeRevealed('It', chosen.collections, revealed);
  const set = (collection: string, level: Level) => {
    const having = (wanted: Level) =>
      all.filter((name) => (name === collection ? level : levelIn(chosen, name)) === wanted);
    onChange({ collections: having('Read'), use: having('Use') });
  };
  return (
    <fieldset className="access">
      <legend>{legend}</legend>
      {all.map((collection) => (
        <div key={collection} className="row">
          <Levels
            label={collection}
            level={levelIn(chosen, collection)}
            canUse={canUse}
            onChange={(level) => set(collection, level)}
          />
          <span className="grow">{collection}</span>
        </div>
      ))}
      {warning && <small className="failed-text">{warning}</small>}
      {chosen.use.length > 0 ? (
        <small>With Use it gets a placeholder for each protected key, and no plain secret.</small>
      ) : (
        chosen.collections.some((name) => joined.includes(name)) && (
          <small>With Read it gets the plain secrets, and a placeholder for each protected key.</small>
        )
      )}
    </fieldset>
  );
}
