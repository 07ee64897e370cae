/** The codes with which a socket is closed. */
export const CLOSE = {
  normal: 1000,
  protocol: 1002,
  refused: 1008,
  restart: 1012,
  removed: 4001,
} as const;
