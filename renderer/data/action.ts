import { useMutation } from '@tanstack/react-query';
import { useCallback } from 'react';
import { ClawdiaError } from '../../main/protocol/errors';

type Work = () => Promise<unknown> | undefined;

/** Runs an async action for a click, and tracks whether it is busy or has failed. Cancelling is no error. */
export function useAction() {
  const { mutateAsync, isPending, error } = useMutation({ mutationFn: (started: Promise<void>) => started });
  const run = useCallback(
    (work: Work) => {
      // The work starts synchronously, because a field's value is about to be reset, and Safari allows a
      // clipboard write only during the click.
      const started = (async () => void (await work()))();
      started.catch(() => {});
      return mutateAsync(started).catch(() => {});
    },
    [mutateAsync],
  );
  const failure = error ? ClawdiaError.from(error) : undefined;
  return { run, busy: isPending, error: failure?.code === 'CANCELLED' ? undefined : failure };
}
