// Importing a .env file: where it comes from, what it would do, and what it did.
import { FileUp } from 'lucide-react';
import { type DragEvent, useEffect, useState } from 'react';
import type { ChannelResult } from '../../../main/desktop/ipc/table';
import { LIMITS } from '../../../main/protocol/limits';
import { count } from '../../../main/protocol/text/text';
import { useAction } from '../../data/action';
import { invoke } from '../../host/desktop';
import type { App } from '../../host/host';
import { Button, LinkButton } from '../../parts/button';
import { Notice, Problem } from '../../parts/notice';
import { Screen } from '../../parts/screen';
import { type Imported, ImportPreview } from './import-preview';
import { ProtectedNow } from './protecting';

type Source = ChannelResult<'import.pick'>;

export function Import({ owner, collections }: { owner: App; collections: string[] }) {
  const [source, setSource] = useState<Source>();
  const [result, setResult] = useState<Imported>();
  useEffect(() => () => void (source && invoke('import.forget', { id: source.id })), [source]);
  return (
    <Screen title="Import a .env file" back={['vault', 'Vault']}>
      {result ? (
        <>
          <Notice
            title={`Imported ${count(result.new.length + result.changed.length, 'secret')}`}
            action={<LinkButton to="vault">See them</LinkButton>}
          >
            {`${result.same.length > 0 ? `${result.same.length} had not changed. ` : ''}Delete the file once your programs run under \`clawdia run\`.`}
          </Notice>
          <ProtectedNow places={result.protectedPlaces} />
        </>
      ) : source ? (
        <ImportPreview
          owner={owner}
          source={source}
          collections={collections}
          onCancel={() => setSource(undefined)}
          onDone={setResult}
        />
      ) : (
        <ChooseSource onChosen={setSource} />
      )}
    </Screen>
  );
}

function ChooseSource({ onChosen }: { onChosen(source: Source): void }) {
  const { run, busy, error } = useAction();
  const [isOver, setIsOver] = useState(false);
  useEffect(() => {
    const give = (content: Blob, name: string) =>
      run(async () => {
        const bytes = new Uint8Array(await content.slice(0, LIMITS.vaultBatchBytes + 1).arrayBuffer());
        onChosen(
          await invoke('import.give', { bytes, name: name.slice(0, 200) }).finally(() => bytes.fill(0)),
        );
      });
    // A paste goes straight to the preview, so that the values never appear on the screen.
    const take = (event: Event, data: DataTransfer | null) => {
      const [file, text] = [data?.files[0], data?.getData('text/plain')];
      if (!file && !text) return;
      event.preventDefault();
      void give(file ?? new Blob([text ?? '']), file?.name ?? 'the pasted text');
    };
    const listening = new AbortController();
    const { signal } = listening;
    document.addEventListener(
      'paste',
      (event) => document.querySelector('dialog[open]') ?? take(event, event.clipboardData),
      { signal },
    );
    document.addEventListener('drop', (event) => take(event, event.dataTransfer), { signal });
    document.addEventListener('dragover', (event) => event.preventDefault(), { signal });
    return () => listening.abort();
  }, [run, onChosen]);
  const pick = (byFolder: boolean) => run(() => invoke('import.pick', { byFolder }).then(onChosen));
  const hover = (event: DragEvent) => setIsOver(event.type === 'dragover');
  return (
    <>
      <section
        className={`panel empty drop ${isOver ? 'over' : ''}`}
        aria-label="Where to drop the file"
        onDragOver={hover}
        onDragLeave={hover}
        onDrop={hover}
      >
        <FileUp aria-hidden />
        <h2>Drop the file here, or paste its lines</h2>
        <p>You see what is new and what would change before anything is stored.</p>
        <div className="buttons">
          <Button disabled={busy} onClick={() => pick(true)}>
            Choose its folder…
          </Button>
          <Button kind="primary" busy={busy} onClick={() => pick(false)}>
            Choose a file…
          </Button>
        </div>
      </section>
      <Problem error={error} />
    </>
  );
}
