import { useState } from 'react';
import { shortId } from '../../main/protocol/text/text';
import { copyText } from '../host/clipboard';

function CopyButton({ text, what, className }: { text: string; what: string; className?: string }) {
  const [said, setSaid] = useState('Copy');
  const copy = async () => {
    setSaid(
      await copyText(text).then(
        () => 'Copied',
        () => 'Not allowed',
      ),
    );
    setTimeout(() => setSaid('Copy'), 1500);
  };
  return (
    <button type="button" className={className} aria-label={`${said} ${what}`} onClick={copy}>
      {said}
    </button>
  );
}

/** One line to paste into a terminal. */
export function Command({ text, what = 'the command' }: { text: string; what?: string }) {
  return (
    <div className="command">
      <code title={text}>{text}</code>
      <CopyButton text={text} what={what} />
    </div>
  );
}

export function ShortId({ id, what }: { id: string; what: string }) {
  return (
    <span className="short-id">
      <code>{id.startsWith('age1') ? id.slice(0, 12) : shortId(id)}</code>
      <CopyButton className="link" text={id} what={what} />
    </span>
  );
}
