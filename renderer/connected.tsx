import { type ReactNode, useMemo } from 'react';
import { useLive, useMethod, useRefreshing } from './data/queries';
import { ViewerContext, viewerOf } from './data/viewer';
import { useHost } from './host/host';
import { Frame } from './parts/frame';
import { Problem } from './parts/notice';

/** Keeps a gateway's queries up to date, and renders its screens once the viewer's rights are known. */
export function Connected({ picker, children }: { picker?: ReactNode; children: ReactNode }) {
  const { id, listen, browser } = useHost();
  useRefreshing(id, listen);
  const { data: status, error } = useMethod('gateway.status', {});
  const { data: passkey } = useLive('browser.passkey', {}, async () => (await browser?.passkey()) ?? null);
  const canConfirm =
    !browser ||
    Boolean(passkey?.possible && (passkey.enrolled || passkey.mayEnrol) && window.PublicKeyCredential);
  const isBrowser = browser !== undefined;
  const viewer = useMemo(
    () => status && viewerOf({ status, canConfirm, isBrowser }),
    [status, canConfirm, isBrowser],
  );
  if (viewer && passkey !== undefined) return <ViewerContext value={viewer}>{children}</ViewerContext>;
  return (
    <Frame picker={picker}>
      <Problem error={error} />
    </Frame>
  );
}
