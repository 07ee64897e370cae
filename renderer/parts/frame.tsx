import type { ReactNode } from 'react';
import icon from '../../assets/icon.svg';

export function Frame({
  picker,
  links,
  children,
}: {
  picker?: ReactNode;
  links?: ReactNode;
  children: ReactNode;
}) {
  return (
    <div className={links || picker ? 'frame' : 'frame bare'}>
      <header className="side">
        <span className="brand">
          <img src={icon} alt="" />
          Clawdia
        </span>
        {links && <nav aria-label="Screens">{links}</nav>}
        {picker}
      </header>
      <main>{children}</main>
    </div>
  );
}

export function NavLink({
  to,
  current,
  badge,
  children,
}: {
  to: string;
  current: boolean;
  badge?: number;
  children: ReactNode;
}) {
  return (
    <a href={`#${to}`} aria-current={current ? 'page' : undefined}>
      {children}
      {badge ? <span className="badge">{badge}</span> : null}
    </a>
  );
}
