import { useMutation } from '@tanstack/react-query';
import { useCallback } from 'react';
import { ClawdiaError } from '../../main/protocol/errors';

type Work = () => Promise<unknown> | undefined;

/** Something that a click starts: whether it is under way, and why it failed. Cancelling is no failure. */
export function useAction() {
  const { mutateAsync, isPending, error } = useMutation({ mutationFn: (started: Promise<void>) => started });
  const run = useCallback(
    (work: Work) => {
      // It starts at once: a field's value is about to be reset, and Safari allows a copy only during the click.
      const started = (async () => void (await work()))();
      started.catch(() => {});
      return mutateAsync(started).catch(() => {});
    },
    [mutateAsync],
  );
  const failure = error ? ClawdiaError.from(error) : undefined;
  return { run, busy: isPending, error: failure?.code === 'CANCELLED' ? undefined : failure };
}
