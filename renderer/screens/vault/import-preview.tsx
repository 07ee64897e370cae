import { useState } from 'react';
import type { ChannelResult } from '../../../main/desktop/ipc/table';
import { listed } from '../../../main/presentation/protection';
import { DEFAULT_COLLECTION } from '../../../main/protocol/records/vault';
import { count } from '../../../main/protocol/text/text';
import { DIALECTS, type Dialect } from '../../../main/vault/env-files/dialects';
import { useAction } from '../../data/action';
import { useInbox, useLive } from '../../data/queries';
import type { App } from '../../host/host';
import { Button } from '../../parts/button';
import { Choice, Tick } from '../../parts/fields';
import { Notice, Problem, Prose } from '../../parts/notice';
import { Section } from '../../parts/screen';

export type Imported = ChannelResult<'import.store'>;

const LISTED = 100;
const READINGS: Record<Dialect, string> = {
  dotenv: 'dotenv',
  compose: 'Docker Compose',
  python: 'python-dotenv',
};

interface Props {
  owner: App;
  source: ChannelResult<'import.pick'>;
  collections: string[];
  onCancel(): void;
  onDone(result: Imported): void;
}

/** Rewords a warning for the window, since it is written for the CLI and mentions `--dialect`. */
function inWindowWords(message: string): string {
  return message.replace(
    /give --dialect (\w+)(?: or (\w+))?/,
    (_, ...dialects: Dialect[]) =>
      `read the file as ${dialects
        .slice(0, 2)
        .flatMap((one) => READINGS[one] ?? [])
        .join(' or ')} does`,
  );
}

export function ImportPreview({ owner, source, collections, onCancel, onDone }: Props) {
  const { run, busy, error } = useAction();
  const canUse = useInbox().data?.canUse ?? false;
  const [ticked, setTicked] = useState(true);
  const [reading, setHow] = useState<{
    id: string;
    collection: string;
    dialect?: Dialect;
    encoding?: string;
  }>({
    id: source.id,
    collection: DEFAULT_COLLECTION,
  });
  const how = { ...reading, protect: canUse && ticked };
  const preview = useLive('import.preview', how, () => owner('import.preview', how), { fresh: true });
  const plan = preview.error ? undefined : preview.data;
  const size = plan ? plan.new.length + plan.changed.length : 0;
  const keys = plan ? [...plan.protected, ...plan.protectable] : [];
  const store = async () => onDone(await owner('import.store', { ...how, replacing: plan?.changed ?? [] }));
  const groups =
    plan &&
    ([
      ['New', plan.new, ''],
      ['Will replace the present value', plan.changed, 'warning'],
      ['The same', plan.same, ''],
    ] as const);
  return (
    <Section title={`From ${source.name}`}>
      <div className="row fields">
        <Choice
          label="Into the collection"
          value={how.collection}
          options={collections.map((name) => [name, name])}
          onChange={({ target }) => setHow({ ...how, collection: target.value })}
        />
        <Choice
          label="Read quotes and $ as"
          value={how.dialect ?? 'dotenv'}
          options={DIALECTS.map((one) => [one, `${READINGS[one]} does`])}
          onChange={({ target }) =>
            setHow({ ...how, dialect: DIALECTS.find((one) => one === target.value && one !== 'dotenv') })
          }
        />
      </div>
      {preview.error?.hint?.includes('--encoding') ? (
        <Notice
          tone="danger"
          title={preview.error.message}
          action={
            <Button onClick={() => setHow({ ...how, encoding: 'windows-1252' })}>
              Read it as Windows-1252
            </Button>
          }
        >
          Save the file as UTF-8, unless you know that it is in this older Western encoding.
        </Notice>
      ) : (
        <Problem error={preview.error ?? error} />
      )}
      {groups?.map(
        ([title, names, tone]) =>
          names.length > 0 && (
            <div key={title} className="stack tight group">
              <h3>
                {title} ({names.length.toLocaleString('en')})
              </h3>
              <ul className={`tags ${tone}`} aria-label={title}>
                {names.slice(0, LISTED).map((name) => (
                  <li key={name}>
                    <code>{name}</code>
                  </li>
                ))}
                {names.length > LISTED && <li>and {names.length - LISTED} more</li>}
              </ul>
            </div>
          ),
      )}
      {canUse && (keys.length > 0 || !ticked) && (
        <Tick
          label="Protect the API keys"
          help={
            plan?.protected.length
              ? `Machines get a placeholder for ${listed(plan.protected)}, and never the value.${plan.protectable.length > 0 ? ` They can read ${listed(plan.protectable)}.` : ''}`
              : `Machines with Read can read ${listed(keys)} as soon as you import.`
          }
          on={ticked}
          onChange={setTicked}
        />
      )}
      {plan?.notes.map((note) => (
        <p key={note} className="quiet">
          <Prose text={note} />
        </p>
      ))}
      {plan && size + plan.same.length === 0 && (
        <p className="quiet">It sets nothing. Each line should be like NAME=value.</p>
      )}
      {plan && plan.warnings.length > 0 && (
        <Notice tone="warning" title={`Check ${count(plan.warnings.length, 'thing')} first`}>
          <ul>
            {plan.warnings.slice(0, LISTED).map(({ line, message }) => (
              <li key={`${line}${message}`}>
                Line {line}: <Prose text={inWindowWords(message)} />
              </li>
            ))}
          </ul>
        </Notice>
      )}
      <div className="buttons">
        <Button onClick={onCancel}>Cancel</Button>
        <Button kind="primary" busy={busy || size === 0} onClick={() => run(store)}>
          Import {count(size, 'secret')}
        </Button>
      </div>
    </Section>
  );
}
