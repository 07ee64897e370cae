import { useSyncExternalStore } from 'react';

function onHashChange(listener: () => void): () => void {
  window.addEventListener('hashchange', listener);
  return () => window.removeEventListener('hashchange', listener);
}

/** Returns the URL hash as a screen and its details: `#add/phone` gives `['add', 'phone']`. */
export function usePlace(): [screen: string, ...detail: string[]] {
  const [screen = '', ...detail] = useSyncExternalStore(onHashChange, () => location.hash)
    .slice(1)
    .split('/');
  return [screen, ...detail];
}

export function goTo(place: string): void {
  location.hash = place;
}
