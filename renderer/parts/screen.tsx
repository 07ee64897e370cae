import { type FormEvent, type ReactNode, useEffect, useId, useRef } from 'react';
import { NavLink } from './frame';

export function Screen({
  title,
  action,
  children,
}: {
  title: string;
  action?: ReactNode;
  children: ReactNode;
}) {
  return (
    <>
      <div className="heading">
        <h1>{title}</h1>
        {action && <div className="buttons">{action}</div>}
      </div>
      {children}
    </>
  );
}

export function Tabs({ tabs, current }: { tabs: [place: string, title: string][]; current: string }) {
  return (
    <nav className="tabs" aria-label="Parts of this screen">
      {tabs.map(([to, title]) => (
        <NavLink key={to} to={to} current={to === current}>
          {title}
        </NavLink>
      ))}
    </nav>
  );
}

/** What a screen says when it has nothing to list: what to do next. */
export function Empty({ title, children }: { title: string; children?: ReactNode }) {
  return (
    <div className="panel empty">
      <h2>{title}</h2>
      {children}
    </div>
  );
}

export function Dialog({
  title,
  onClose,
  children,
}: {
  title: string;
  onClose(): void;
  children: ReactNode;
}) {
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useEffect(() => {
    const opener = document.activeElement;
    dialog.current?.showModal();
    return () => {
      if (opener instanceof HTMLElement) opener.focus();
    };
  }, []);
  return (
    <dialog ref={dialog} onClose={onClose} aria-labelledby={titleId}>
      <h2 id={titleId}>{title}</h2>
      {children}
    </dialog>
  );
}

/** A form that hands over its fields by name. */
export function Form({
  onSubmit,
  className = 'stack',
  children,
}: {
  onSubmit(field: (name: string) => string): void;
  className?: string;
  children: ReactNode;
}) {
  const submit = (event: FormEvent<HTMLFormElement>) => {
    event.preventDefault();
    const data = new FormData(event.currentTarget);
    onSubmit((name) => String(data.get(name) ?? ''));
  };
  return (
    <form className={className} onSubmit={submit} autoComplete="off">
      {children}
    </form>
  );
}

/** The end of a form in a dialog. */
export function CancelOrSubmit({ verb, busy, onCancel }: { verb: string; busy: boolean; onCancel(): void }) {
  return (
    <div className="buttons">
      <button type="button" onClick={onCancel}>
        Cancel
      </button>
      <button type="submit" className="primary" disabled={busy}>
        {verb}
      </button>
    </div>
  );
}
