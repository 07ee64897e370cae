import { ChevronLeft, type LucideIcon } from 'lucide-react';
import { type FormEvent, type ReactNode, useEffect, useId, useRef } from 'react';
import { Button } from './button';
import { NavLink } from './frame';

interface ScreenProps {
  title: string;
  /** The screen that this one was reached from. */
  back?: [place: string, title: string];
  lead?: ReactNode;
  action?: ReactNode;
  children: ReactNode;
}

export function Screen({ title, back, lead, action, children }: ScreenProps) {
  return (
    <>
      {back && (
        <a className="back" href={`#${back[0]}`}>
          <ChevronLeft aria-hidden />
          {back[1]}
        </a>
      )}
      <div className="heading">
        {lead}
        <h1>{title}</h1>
        {action && <div className="buttons">{action}</div>}
      </div>
      {children}
    </>
  );
}

export function Section({
  title,
  action,
  children,
}: {
  title: string;
  action?: ReactNode;
  children: ReactNode;
}) {
  return (
    <section className="panel stack tight">
      <div className="row">
        <h2 className="grow">{title}</h2>
        {action}
      </div>
      {children}
    </section>
  );
}

/** Named facts. One with no value is left out. */
export function Facts({ facts }: { facts: [name: string, value: ReactNode][] }) {
  return (
    <dl className="facts">
      {facts
        .filter(([, value]) => value)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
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

/** An empty state, which tells the user what to do next. */
export function Empty({
  title,
  icon: Icon,
  children,
}: {
  title: string;
  icon?: LucideIcon;
  children?: ReactNode;
}) {
  return (
    <div className="panel empty">
      {Icon && <Icon aria-hidden />}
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

/** A form whose `onSubmit` gets a function that reads each field by name. */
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
      <Button onClick={onCancel}>Cancel</Button>
      <Button type="submit" kind="primary" busy={busy}>
        {verb}
      </Button>
    </div>
  );
}
