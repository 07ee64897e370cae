// Ctrl+K, and the other keys that work on every screen.
import { ArrowRight, KeyRound, type LucideIcon, MonitorSmartphone, SearchIcon } from 'lucide-react';
import { type KeyboardEvent, useEffect, useId, useState } from 'react';
import { describePresence } from '../../main/presentation/devices';
import { goTo, usePlace } from '../data/place';
import { useMethod } from '../data/queries';
import { useOverview, useOwner } from '../data/vault';
import { useViewer } from '../data/viewer';
import { useHost } from '../host/host';
import { Dialog } from '../parts/screen';
import { placeOfSecret } from './vault/place';

const EACH_KIND = 6;
const IS_MAC = /Mac/.test(navigator.platform);

interface Found {
  title: string;
  place: string;
  note?: string;
  icon?: LucideIcon;
}
type Screens = { id: string; title: string; icon?: LucideIcon }[];

export function Finder({ screens }: { screens: Screens }) {
  const [open, setOpen] = useState(false);
  const [screen] = usePlace();
  const writes = useOwner() !== undefined;
  useEffect(() => {
    const focus = (selector: string) => {
      const field = document.querySelector<HTMLInputElement>(`main ${selector}`);
      field?.focus();
      field?.select();
      return field !== null;
    };
    const makeNew = () => {
      if (screen === 'sessions') focus('textarea') || goTo('sessions');
      else goTo(screen === 'vault' && writes ? 'vault/new' : 'add');
    };
    const keys: Record<string, () => unknown> = {
      k: () => setOpen(true),
      f: () => focus('[type=search]') || setOpen(true),
      n: makeNew,
    };
    const onKey = (event: globalThis.KeyboardEvent) => {
      const act =
        (IS_MAC ? event.metaKey : event.ctrlKey) &&
        !event.shiftKey &&
        !event.altKey &&
        keys[event.key.toLowerCase()];
      if (!act || document.querySelector('dialog[open]')) return;
      event.preventDefault();
      act();
    };
    window.addEventListener('keydown', onKey);
    return () => window.removeEventListener('keydown', onKey);
  }, [screen, writes]);
  return (
    <>
      <button
        type="button"
        className="finder"
        aria-label="Find"
        data-keys={IS_MAC ? '⌘K' : 'Ctrl+K'}
        onClick={() => setOpen(true)}
      >
        <SearchIcon aria-hidden />
        <span>Find</span>
      </button>
      {open && <Palette screens={screens} onClose={() => setOpen(false)} />}
    </>
  );
}

function useActions(): Found[] {
  const [{ gateway, isAdmin, canConfirm, runsWork }, owner, { app }] = [useViewer(), useOwner(), useHost()];
  const actions: [offered: unknown, title: string, place: string][] = [
    [gateway, 'Add a device', 'add'],
    [gateway && app, 'Add a machine over SSH', 'add/ssh'],
    [gateway && isAdmin && canConfirm, 'Add my phone', 'add/phone'],
    [gateway, 'Type a code', 'add/code'],
    [owner, 'Add a secret', 'vault/new'],
    [owner, 'Import a .env file', 'vault/import'],
    [owner, 'Make a collection, or keep one offline', 'vault/collections'],
    [owner, 'Back up, or make a recovery key', 'vault/recovery'],
    [runsWork, 'Run work on a machine', 'sessions'],
    [true, 'Revoke or suspend a device', 'devices'],
    [gateway && isAdmin, 'Pause pairing, or allow the network', 'settings'],
    [app, 'Switch to another gateway', 'gateways'],
    [app, 'Join a gateway', 'join'],
  ];
  return actions.flatMap(([offered, title, place]) => (offered ? { title, place } : []));
}

function Palette({ screens, onClose }: { screens: Screens; onClose(): void }) {
  const [search, setSearch] = useState('');
  const [at, setAt] = useState(0);
  const { nameOf } = useViewer();
  const list = useId();
  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  const matches = (text: string) => words.every((word) => text.toLowerCase().includes(word));
  const devices =
    useMethod('devices.page', { search: search.trim(), limit: EACH_KIND }, { enabled: words.length > 0 }).data
      ?.rows ?? [];
  const secrets = (useOverview().data?.secrets ?? []).filter(
    ({ name, collection, removed }) => words.length > 0 && !removed && matches(`${name} ${collection}`),
  );
  const found: Found[] = [
    ...secrets.slice(0, EACH_KIND).map((secret) => ({
      title: secret.name,
      place: placeOfSecret(secret),
      note: secret.collection,
      icon: KeyRound,
    })),
    ...(words.length > 0 ? devices : []).map((device) => ({
      title: nameOf(device),
      place: `devices/${device.deviceId}`,
      note: describePresence(device),
      icon: MonitorSmartphone,
    })),
    ...[...useActions(), ...screens.map(({ id, title, icon }) => ({ title, place: id, icon }))].filter(
      ({ title }) => matches(title),
    ),
  ];
  const chosen = Math.min(at, found.length - 1);
  const go = (one: Found | undefined) => {
    if (!one) return;
    onClose();
    goTo(one.place);
  };
  const onKeyDown = (event: KeyboardEvent) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === 'Enter') go(found[chosen]);
    else if (step) setAt((chosen + step + found.length) % found.length || 0);
    else return;
    event.preventDefault();
  };
  return (
    <Dialog title="Find a secret, a machine or an action" onClose={onClose}>
      <input
        role="combobox"
        aria-label="What to find"
        aria-expanded={found.length > 0}
        aria-controls={list}
        aria-activedescendant={found.length > 0 ? `${list}-${chosen}` : undefined}
        maxLength={200}
        value={search}
        onChange={({ target }) => {
          setSearch(target.value);
          setAt(0);
        }}
        onKeyDown={onKeyDown}
      />
      {found.length === 0 && <p className="quiet found">Nothing matches.</p>}
      <div id={list} role="listbox" aria-label="Found" className="found" hidden={found.length === 0}>
        {found.map((one, index) => {
          const { title, place, note, icon: Icon = ArrowRight } = one;
          return (
            // biome-ignore lint/a11y/useKeyWithClickEvents: the field above takes the keys, as in any combobox.
            <div
              key={`${place} ${title}`}
              id={`${list}-${index}`}
              role="option"
              tabIndex={-1}
              aria-selected={index === chosen}
              ref={(element) => void (index === chosen && element?.scrollIntoView({ block: 'nearest' }))}
              onClick={() => go(one)}
            >
              <Icon aria-hidden />
              <bdi className="grow">{title}</bdi>
              <span className="quiet">{note}</span>
            </div>
          );
        })}
      </div>
    </Dialog>
  );
}
