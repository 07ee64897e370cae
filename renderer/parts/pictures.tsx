import { useMemo } from 'react';
import { encode } from 'uqr';
import { timeLeft } from '../../main/protocol/text/text';
import { useNow } from '../data/time';

/** Black on white in either theme, with whole pixels to a module, so that any camera reads it. */
export function Qr({ text, what }: { text: string; what: string }) {
  const { size, path } = useMemo(() => {
    const { size, data } = encode(text, { border: 4 });
    return {
      size,
      path: data.flatMap((row, y) => row.map((dark, x) => (dark ? `M${x} ${y}h1v1h-1z` : ''))).join(''),
    };
  }, [text]);
  const pixels = size * Math.max(3, Math.floor(240 / size));
  return (
    <svg
      className="qr"
      role="img"
      aria-label={`QR code of ${what}`}
      viewBox={`0 0 ${size} ${size}`}
      width={pixels}
      height={pixels}
      shapeRendering="crispEdges"
    >
      <rect width={size} height={size} fill="#fff" />
      <path d={path} fill="#000" />
    </svg>
  );
}

export function Sparkline({
  values,
  top,
  label,
  reading,
}: {
  values: number[];
  top: number;
  label: string;
  reading: string;
}) {
  const series = values.length > 1 ? values : [...values, ...values];
  const points = series
    .map((value, index) => `${(index * 60) / (series.length - 1)},${17 - (16 * value) / (top || 1)}`)
    .join(' ');
  return (
    <span className="spark">
      <svg
        role="img"
        aria-label={`${label}, over the last minutes`}
        viewBox="0 0 60 18"
        width="60"
        height="18"
      >
        <polygon points={`0,18 ${points} 60,18`} />
        <polyline points={points} />
      </svg>
      {reading}
    </span>
  );
}

export function CheckWords({ words }: { words: string }) {
  return <p className="words">{words}</p>;
}

/** `skew` is how far the gateway's clock is ahead of this one. */
export function Countdown({ until, skew = 0 }: { until: number; skew?: number }) {
  return <span className="quiet countdown">{timeLeft(until, useNow(1000) + skew)} left</span>;
}
