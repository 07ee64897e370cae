import { Apple, AppWindow, Globe, Server, Smartphone, SquareTerminal } from 'lucide-react';
import { systemName } from '../../main/presentation/devices';

const ICONS = new Map(Object.entries({ macOS: Apple, Linux: SquareTerminal, Windows: AppWindow }));

export function DeviceIcon({ platform, kind }: { platform: string; kind?: string }) {
  const isPhone = /^(iphone|ipad|ios|android)$/i.test(platform);
  const Icon = isPhone
    ? Smartphone
    : kind === 'browser'
      ? Globe
      : (ICONS.get(systemName(platform)) ?? Server);
  return (
    <span className="tile">
      <Icon role="img" aria-label={systemName(platform) || 'A machine'} />
    </span>
  );
}
