import { useRef, useState } from 'react';
import type { ChannelResult } from '../../main/desktop/channels';
import { LIMITS } from '../../main/protocol/limits';
import { count } from '../../main/protocol/text';
import { useAction } from '../hooks';
import { useHost } from '../host/host';
import { Notice, Problem } from '../parts/notice';
import { ProtectOffer } from '../parts/protect-offer';

export function ImportButton({ collection }: { collection: string }) {
  const { app } = useHost();
  const { run, busy, error } = useAction();
  const picker = useRef<HTMLInputElement>(null);
  const [file, setFile] = useState<File>();
  const [result, setResult] = useState<ChannelResult<'vault.import'>>();
  const importFile = (chosen: File | undefined, encoding?: string) =>
    run(async () => {
      setFile(chosen);
      setResult(undefined);
      if (!chosen || !app) return;
      const bytes = new Uint8Array(await chosen.slice(0, LIMITS.vaultBatchBytes + 1).arrayBuffer());
      setResult(await app('vault.import', { collection, bytes, encoding }).finally(() => bytes.fill(0)));
    });
  const retry = (
    <button type="button" onClick={() => importFile(file, 'windows-1252')}>
      Read it as Windows-1252
    </button>
  );
  return (
    <>
      <div>
        <button type="button" disabled={busy} onClick={() => picker.current?.click()}>
          Import a .env file…
        </button>
      </div>
      <input
        ref={picker}
        type="file"
        hidden
        aria-label="A .env file"
        onChange={({ target }) => {
          void importFile(target.files?.[0]);
          target.value = '';
        }}
      />
      {error?.hint?.includes('--encoding') ? (
        <Notice tone="danger" title={error.message} action={retry}>
          Save the file as UTF-8, unless you know that it is in this older Western encoding.
        </Notice>
      ) : (
        <Problem error={error} />
      )}
      {result && (
        <Notice
          tone={result.warnings.length > 0 ? 'warning' : undefined}
          title={`Imported ${count(result.imported, 'secret')}${result.unchanged > 0 ? `; ${result.unchanged} had not changed` : ''}`}
        >
          {result.warnings.length > 0 && (
            <ul>
              {result.warnings.map(({ line, message }) => (
                <li key={`${line}${message}`}>
                  Line {line}: {message}
                </li>
              ))}
            </ul>
          )}
        </Notice>
      )}
      {result && app && <ProtectOffer app={app} collection={collection} />}
    </>
  );
}
