import { RotateCw } from 'lucide-react';
import { useId, useLayoutEffect, useRef, useState } from 'react';
import { harnessName } from '../../../main/presentation/devices';
import { LIMITS } from '../../../main/protocol/limits';
import { describeSession } from '../../../main/protocol/records/sessions';
import { label, plainText, shortId } from '../../../main/protocol/text/text';
import { useAction } from '../../data/action';
import { useLive, useMethod } from '../../data/queries';
import { useViewer } from '../../data/viewer';
import { type Host, useHost } from '../../host/host';
import { Button, LinkButton } from '../../parts/button';
import { Notice, Problem } from '../../parts/notice';
import { Screen } from '../../parts/screen';
import { Ago } from '../../parts/when';
import { NoSecretsHint } from './no-secrets-hint';
import { outcomeOf, SessionState } from './session-list';

/** A page slows down with more text than this. */
const SHOWN_CHARACTERS = 1_000_000;
const GAP = '\n[Some output was dropped here.]\n';

/**
 * Returns a function that reads a session's output, resuming where its last call stopped. With `onlyTail`,
 * for older gateways, it reads just the tail.
 */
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

export function SessionPage({ sessionId }: { sessionId: string }) {
  const [host, { has, nameOf }] = [useHost(), useViewer()];
  const { run, busy, error } = useAction();
  const [read] = useState(() => outputReader(host, sessionId, !has('keep-running')));
  const { data, error: loadError } = useLive('sessions.output', { sessionId, reader: useId() }, read, {
    fresh: true,
  });
  const prompt = useMethod('sessions.get', { sessionId }).data?.prompt;
  const session = data?.session;
  const output = useRef<HTMLPreElement>(null);
  const following = useRef(true);
  useLayoutEffect(() => {
    if (data && following.current) output.current?.scrollTo(0, output.current.scrollHeight);
  }, [data]);
  const action =
    session?.state === 'running' ? (
      <Button
        kind="danger"
        busy={busy}
        onClick={() => run(() => host.call('sessions.cancel', { sessionId }))}
      >
        Stop
      </Button>
    ) : (
      prompt !== undefined && (
        <LinkButton to={`sessions/${sessionId}/again`} icon={RotateCw}>
          Run again
        </LinkButton>
      )
    );
  return (
    <Screen
      title={session ? `${harnessName(session.harness)} on ${nameOf(session)}` : 'Session'}
      back={['sessions', 'All sessions']}
      action={action}
    >
      <Problem error={loadError ?? error} />
      {session && (
        <>
          <div className="row" role="status">
            <p className="grow quiet">
              Started <Ago at={session.startedAtMs} /> by{' '}
              {session.startedBy === 'owner' ? 'the owner' : label(session.startedBy)}
            </p>
            {outcomeOf(session) !== 'failed' && <SessionState session={session} />}
          </div>
          {outcomeOf(session) === 'failed' ? (
            <Notice tone="danger" title={describeSession(session)}>
              {session.message}
            </Notice>
          ) : (
            session.message && <Notice tone="warning" title={session.message} />
          )}
          {outcomeOf(session) === 'failed' && (
            <NoSecretsHint deviceId={session.deviceId} harness={session.harness} />
          )}
          <h2 className="caption">What was run</h2>
          <textarea
            className="output asked"
            aria-label="What was run"
            readOnly
            rows={Math.min(6, (prompt ?? '').split('\n').length + Math.floor((prompt ?? '').length / 100))}
            value={plainText(prompt ?? session.title)}
          />
          <h2 className="caption">Output</h2>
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
