import { useLayoutEffect, useRef, useState } from 'react';
import { LIMITS } from '../../main/protocol/limits';
import { describeSession } from '../../main/protocol/sessions';
import { label, plainText, shortId } from '../../main/protocol/text';
import { useAction, useLoaded } from '../hooks';
import { type Host, useHost } from '../host/host';
import { Notice, Problem } from '../parts/notice';
import { Screen } from '../parts/screen';

/** A page slows down with more text than this. */
const SHOWN_CHARACTERS = 1_000_000;
const GAP = '\n[Some output was dropped here.]\n';

/** Returns a function that reads on from wherever it got to. A released gateway has only the tail. */
function outputReader(host: Host, sessionId: string, onlyTail: boolean) {
  let [text, from, cut] = ['', 0, false];
  return async () => {
    if (onlyTail)
      return host
        .call('sessions.get', { sessionId })
        .then((session) => ({ session, text: plainText(session.tail), cut }));
    for (;;) {
      const { session, chunks, next } = await host.call('sessions.output', { sessionId, from });
      text += plainText(chunks.map(({ data, afterGap }) => (afterGap ? GAP : '') + data).join(''));
      cut ||= text.length > SHOWN_CHARACTERS;
      text = text.slice(-SHOWN_CHARACTERS);
      const caughtUp = next - from < LIMITS.sessionWindowBytes;
      from = next;
      if (caughtUp) return { session, text, cut };
    }
  };
}

export function Output({ sessionId, onlyTail }: { sessionId: string; onlyTail: boolean }) {
  const host = useHost();
  const { run, busy, error } = useAction();
  const [read] = useState(() => outputReader(host, sessionId, onlyTail));
  const { data, error: loadError } = useLoaded(read, sessionId, host.listen, /^sessions\.changed$/);
  const session = data?.session;
  const output = useRef<HTMLPreElement>(null);
  const following = useRef(true);
  useLayoutEffect(() => {
    if (data && following.current) output.current?.scrollTo(0, output.current.scrollHeight);
  }, [data]);
  const stop = session?.state === 'running' && (
    <button
      type="button"
      className="danger"
      disabled={busy}
      onClick={() => run(() => host.call('sessions.cancel', { sessionId }))}
    >
      Stop
    </button>
  );
  return (
    <Screen
      title="Session"
      action={
        <>
          <a className="button" href="#sessions">
            All sessions
          </a>
          {stop}
        </>
      }
    >
      <Problem error={loadError ?? error} />
      {session && (
        <>
          <div className="row">
            <p className="grow">
              <code>{label(session.title)}</code>{' '}
              <span className="quiet">on {label(session.displayName)}</span>
            </p>
            <span role="status" className={`state ${session.state === 'running' ? 'connected' : ''}`}>
              {describeSession(session)}
            </span>
          </div>
          {session.message && <Notice tone="warning" title={session.message} />}
          <pre
            // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it.
            tabIndex={0}
            role="log"
            aria-label="Output"
            ref={output}
            className="output tall"
            onScroll={({ currentTarget: { scrollTop, clientHeight, scrollHeight } }) => {
              following.current = scrollTop + clientHeight >= scrollHeight - 24;
            }}
          >
            {data.text || 'No output.'}
          </pre>
          {data.cut && (
            <p className="quiet">
              This is the end of it. <code>clawdia sessions attach {shortId(sessionId)}</code> prints all that
              is kept.
            </p>
          )}
        </>
      )}
    </Screen>
  );
}
