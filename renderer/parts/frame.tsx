import type { LucideIcon } from 'lucide-react';
import type { ReactNode } from 'react';
import icon from '../../assets/icon.svg';

export function Frame({
  picker,
  finder,
  links,
  children,
}: {
  picker?: ReactNode;
  finder?: ReactNode;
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
        {finder}
        {links && <nav aria-label="Screens">{links}</nav>}
        {picker}
      </header>
      <main>{children}</main>
    </div>
  );
}

interface NavProps {
  to: string;
  current: boolean;
  icon?: LucideIcon;
  badge?: number;
  tone?: 'warning';
  children: ReactNode;
}

export function NavLink({ to, current, icon: Icon, badge, tone, children }: NavProps) {
  return (
    <a href={`#${to}`} aria-current={current ? 'page' : undefined}>
      {Icon && <Icon aria-hidden />}
      <span className="title">{children}</span>
      {badge ? <span className={`badge ${tone ?? ''}`}>{badge > 999 ? '999+' : badge}</span> : null}
    </a>
  );
}
