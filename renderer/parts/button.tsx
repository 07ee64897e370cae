import type { LucideIcon } from 'lucide-react';
import type { ButtonHTMLAttributes, ReactNode } from 'react';

interface Props extends ButtonHTMLAttributes<HTMLButtonElement> {
  kind?: 'primary' | 'danger' | 'link' | 'plain';
  icon?: LucideIcon;
  /** Ignores clicks while true. Unlike `disabled`, it lets the button keep the focus. */
  busy?: boolean;
}

export function Button({ kind, icon: Icon, busy, onClick, children, ...rest }: Props) {
  return (
    <button
      type="button"
      className={kind}
      aria-disabled={busy || undefined}
      onClick={(event) => (busy ? event.preventDefault() : onClick?.(event))}
      {...rest}
    >
      {Icon && <Icon aria-hidden />}
      {children}
    </button>
  );
}

/** A link that looks like a button. `to` is a place in the window. */
export function LinkButton({
  to,
  kind = '',
  icon: Icon,
  onClick,
  children,
}: {
  to: string;
  kind?: string;
  icon?: LucideIcon;
  onClick?(): void;
  children: ReactNode;
}) {
  return (
    <a className={`button ${kind}`} href={`#${to}`} onClick={onClick}>
      {Icon && <Icon aria-hidden />}
      {children}
    </a>
  );
}
