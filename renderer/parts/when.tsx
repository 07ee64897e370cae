import { timeAgo } from '../../main/protocol/text/text';
import { useNow } from '../data/time';

const inFull = (at: number) => new Date(at).toLocaleString([], { dateStyle: 'medium', timeStyle: 'short' });

export function Ago({ at }: { at: number }) {
  return (
    <time dateTime={new Date(at).toISOString()} title={inFull(at)}>
      {timeAgo(at, useNow(30_000))}
    </time>
  );
}

export function When({ at }: { at: number }) {
  return (
    <time className="quiet when" dateTime={new Date(at).toISOString()}>
      {inFull(at)}
    </time>
  );
}
