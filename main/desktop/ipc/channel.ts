import * as z from 'zod';
import type { GatewayWatch } from '../../client/control/gateway-watch';
import type { Gateways } from '../gateways';
import type { Joining } from '../joining';
import type { Notices } from '../notifications/show';
import type { Decisions } from '../ui/confirmations';
import type { Dialogs } from '../ui/dialogs';
import type { Recovery } from '../ui/recovery-dialog';
import type { MainWindow } from '../ui/window';

export interface Desktop {
  window: MainWindow;
  gateways: Gateways;
  dialogs: Dialogs;
  notices: Notices;
  decisions: Decisions;
  recovery: Recovery;
  joining: Joining;
}

export interface Channel<Params extends z.ZodType = z.ZodType, Result = unknown> {
  params: Params;
  run(params: z.output<Params>, desktop: Desktop): Result | Promise<Result>;
}

type Strict<Shape extends z.ZodRawShape> = z.ZodObject<Shape, z.core.$strict>;

export function channel<Shape extends z.ZodRawShape, Result>(
  shape: Shape,
  run: (params: z.output<Strict<Shape>>, desktop: Desktop) => Result | Promise<Result>,
): Channel<Strict<Shape>, Result> {
  return { params: z.strictObject(shape), run };
}

/**
 * Declares a channel that acts on one gateway. The window names the gateway in every call, so that switching
 * gateways cannot send a click to the wrong one.
 */
export function gatewayChannel<Shape extends z.ZodRawShape, Result>(
  shape: Shape,
  run: (params: z.output<Strict<Shape>>, watch: GatewayWatch, desktop: Desktop) => Result | Promise<Result>,
): Channel<Strict<Shape & { gateway: z.ZodString }>, Result> {
  return channel({ ...shape, gateway: z.string() }, (given, desktop) => {
    const { gateway, ...params } = given as { gateway: string };
    return run(params as z.output<Strict<Shape>>, desktop.gateways.watch(gateway), desktop);
  });
}
