import { CodeEntry } from '../parts/code-entry';
import { Frame } from '../parts/frame';
import { Screen } from '../parts/screen';

/** The page behind a device's QR, made for a phone. */
export function Approve() {
  return (
    <Frame>
      <Screen title="Admit this machine?">
        <CodeEntry scanned={new URLSearchParams(location.search).get('user_code') ?? undefined} />
      </Screen>
    </Frame>
  );
}
