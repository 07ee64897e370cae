import { X } from 'lucide-react';
import { createContext, type ReactNode, useContext, useEffect, useState } from 'react';
import { useAction } from '../data/action';
import { Button } from './button';
import { Problem } from './notice';

const SHOWN_MS = 15_000;

interface Toast {
  text: string;
  undo?(): Promise<unknown>;
  /** If true, the toast stays until it is dismissed, because the user has something to act on. */
  stays?: boolean;
}

const ToastContext = createContext<(toast: Toast) => void>(() => {});

/** Returns a function that says what has just been done, and offers to undo it. */
export function useToast() {
  return useContext(ToastContext);
}

export function Toasts({ children }: { children: ReactNode }) {
  const [toast, setToast] = useState<Toast & { id: number }>();
  const [show] = useState(() => (next: Toast) => setToast({ ...next, id: performance.now() }));
  return (
    <ToastContext value={show}>
      {children}
      <div role="status" className="toasts">
        {toast && <Shown key={toast.id} {...toast} onClose={() => setToast(undefined)} />}
      </div>
    </ToastContext>
  );
}

function Shown({ text, undo, stays, onClose }: Toast & { onClose(): void }) {
  const { run, busy, error } = useAction();
  const [close] = useState(() => onClose);
  useEffect(() => {
    const timer = busy || stays ? undefined : setTimeout(close, undo || error ? SHOWN_MS : SHOWN_MS / 3);
    return () => clearTimeout(timer);
  }, [busy, error, stays, undo, close]);
  return (
    <div className="toast">
      <div className="row nowrap">
        <span className="grow">{text}</span>
        {undo && (
          <Button busy={busy} onClick={() => run(() => undo().then(close))}>
            Undo
          </Button>
        )}
        <Button kind="plain" icon={X} aria-label="Dismiss" onClick={close} />
      </div>
      <Problem error={error} />
    </div>
  );
}
