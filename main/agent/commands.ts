import * as z from 'zod';
import type { Control } from '../client/control/control';
import type { Environment } from '../platform/paths';
import { findProgram } from '../platform/process/programs';
import { parseJson } from '../protocol/json';

const requestSchema = z.object({
  id: z.string(),
  nodeId: z.string(),
  command: z.string(),
  paramsJSON: z.string().nullish(),
});
const whichSchema = z.object({ bins: z.array(z.string()).max(256) });

function answer({ command, paramsJSON }: z.output<typeof requestSchema>, env: Environment) {
  if (command !== 'system.which')
    return { ok: false, error: { code: 'UNAVAILABLE', message: 'This node offers only system.which.' } };
  try {
    const { bins } = whichSchema.parse(parseJson(paramsJSON ?? ''));
    return {
      ok: true,
      payloadJSON: JSON.stringify({
        bins: Object.fromEntries(bins.map((name) => [name, findProgram(name, env)])),
      }),
    };
  } catch {
    return {
      ok: false,
      error: { code: 'INVALID_REQUEST', message: 'system.which takes {"bins": [names]}.' },
    };
  }
}

/**
 * Answers an OpenClaw gateway's node commands. Only `system.which` is served: no owner signs that gateway's
 * commands, so no program is ever run for it.
 */
export function serveCommands(control: Control, env: Environment): void {
  control.events.on(({ event, payload }) => {
    const request = event === 'node.invoke.request' ? requestSchema.safeParse(payload).data : undefined;
    if (request)
      control
        .call('node.invoke.result', { id: request.id, nodeId: request.nodeId, ...answer(request, env) })
        .catch(() => {});
  });
}
