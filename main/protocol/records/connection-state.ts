import type { Fault } from './warnings';

export type ConnectionState =
  | { state: 'connecting' | 'connected' | 'disconnected' }
  | { state: 'reconnecting'; attempt: number; delayMs: number; fault: Fault }
  | { state: 'failed'; fault: Fault };
