import { useState } from 'react';
import { useHost } from '../host/host';

/** A number kept in localStorage for the chosen gateway. It is 0 until it has been set. */
export function useRemembered(name: string): [number, (value: number) => void] {
  const key = `clawdia.${name}.v1.${useHost().id}`;
  const [value, setValue] = useState(() => Number(localStorage.getItem(key)) || 0);
  const set = (next: number) => {
    localStorage.setItem(key, String(next));
    setValue(next);
  };
  return [value, set];
}
