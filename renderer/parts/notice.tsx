import type { ReactNode } from 'react';
import { forPeople } from '../../main/presentation/faults';
import { label } from '../../main/protocol/text/text';

export function Notice({
  tone,
  title,
  action,
  children,
}: {
  tone?: 'warning' | 'danger';
  title: string;
  action?: ReactNode;
  children?: ReactNode;
}) {
  return (
    <div className={`notice ${tone ?? ''}`} role={tone === 'danger' ? 'alert' : 'status'}>
      <div className="grow">
        <strong>
          <Prose text={title} />
        </strong>
        {children && <div>{typeof children === 'string' ? <Prose text={children} /> : children}</div>}
      </div>
      {action}
    </div>
  );
}

export function Problem({ error }: { error?: Parameters<typeof forPeople>[0] }) {
  if (!error) return null;
  const { message, hint } = forPeople(error);
  return (
    <Notice tone="danger" title={message}>
      {hint}
    </Notice>
  );
}

/** Renders untrusted text, sanitised, with anything between backticks set as code. */
export function Prose({ text }: { text: string }) {
  const parts = label(text.replaceAll('\n', ' '), 1000).split('`');
  // biome-ignore lint/suspicious/noArrayIndexKey: the parts of one string never change places.
  return parts.map((part, index) => (index % 2 ? <code key={index}>{part}</code> : part));
}
