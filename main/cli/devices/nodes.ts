import type { Command } from 'commander';
import type { Operator } from '../../client/control/operator';
import { ClawdiaError } from '../../protocol/errors';
import { nameField } from '../../protocol/fields';
import { NO_SURFACE, surfaceBeyond, surfaceOf } from '../../protocol/records/surface';
import { findNamed } from '../../protocol/text/find-named';
import { label, shortId } from '../../protocol/text/text';
import { action, command, typed } from '../terminal/command';
import { table } from '../terminal/output';
import { confirm } from '../terminal/prompts';

/**
 * Resolves what was typed to a pending request's id. With no match it is passed on unchanged, so that the
 * gateway can say what became of that request.
 */
async function requestIdFor(operator: Operator, id: string): Promise<string> {
  const { pending } = await operator.call('node.pair.list', {});
  return findNamed(pending, id, ({ requestId, nodeId }) => ({ ids: [requestId, nodeId] }))?.requestId ?? id;
}

async function findNode(operator: Operator, id: string) {
  const { paired } = await operator.call('node.pair.list', {});
  const node = findNamed(paired, id, ({ nodeId, displayName }) => ({ ids: [nodeId], name: displayName }));
  if (!node)
    throw new ClawdiaError(
      'NOT_FOUND',
      `No paired node matches "${label(id)}".`,
      '`clawdia nodes status` shows them.',
    );
  return { nodeId: node.nodeId, displayName: node.displayName ?? shortId(node.nodeId) };
}

export function nodeCommands(program: Command): void {
  const nodes = command(
    program,
    'nodes',
    'Decide which commands OpenClaw’s node.invoke may call. It has no say in secrets or sessions',
  );

  command(nodes, 'pending', 'List the nodes that wait for approval, with what is new').action(
    action(async (cli) => {
      const { pending, paired } = await (await cli.operator()).call('node.pair.list', {});
      const rows = pending.map((request) => {
        const {
          caps,
          commands,
          permissions = {},
        } = surfaceBeyond(
          surfaceOf(request),
          surfaceOf(paired.find(({ nodeId }) => nodeId === request.nodeId) ?? NO_SURFACE),
        );
        return [
          request.requestId,
          request.displayName ?? shortId(request.nodeId),
          [...commands, ...caps, ...Object.keys(permissions)].join(', ') || 'nothing',
        ];
      });
      cli.printer.result({ pending }, table(['REQUEST', 'NODE', 'ASKS TO ADD'], rows, 'No node is waiting.'));
    }),
  );

  command(nodes, 'approve <request>', 'Approve what a node offers').action(
    action(async (cli, _, id: string) => {
      const operator = await cli.operator();
      const result = await operator.call('node.pair.approve', {
        requestId: await requestIdFor(operator, id),
      });
      const { displayName, nodeId, token } = result.node;
      cli.printer.result(
        result,
        `Approved ${label(displayName ?? nodeId)}.${token ? `\nIts token, which no list shows: ${token}` : ''}`,
      );
    }),
  );

  command(nodes, 'reject <request>', 'Refuse what a node offers').action(
    action(async (cli, _, id: string) => {
      const operator = await cli.operator();
      cli.printer.result(
        await operator.call('node.pair.reject', { requestId: await requestIdFor(operator, id) }),
        'Rejected.',
      );
    }),
  );

  command(nodes, 'status', 'List nodes with their state and capabilities').action(
    action(async (cli) => {
      const result = await (await cli.operator()).call('node.list', {});
      const rows = result.nodes.map(
        ({
          nodeId,
          displayName,
          connected,
          approvalState,
          silent,
          caps = [],
          commands = [],
          capabilities = [],
        }) => [
          shortId(nodeId),
          displayName,
          `${approvalState ?? ''}${silent ? ' over SSH' : ''}`,
          connected ? 'yes' : 'no',
          [...caps, ...capabilities].join(', '),
          commands.join(', '),
        ],
      );
      cli.printer.result(
        result,
        table(['ID', 'NAME', 'STATE', 'CONNECTED', 'CAPABILITIES', 'COMMANDS'], rows, 'There are no nodes.'),
      );
    }),
  );

  command(
    nodes,
    'rename <node> <name>',
    'Give a node another name in these lists; `devices rename` renames its device',
  ).action(
    action(async (cli, _, id: string, name: string) => {
      const displayName = typed(nameField, name, 'name');
      const operator = await cli.operator();
      const node = await findNode(operator, id);
      cli.printer.result(
        await operator.call('node.rename', { nodeId: node.nodeId, displayName }),
        `${node.displayName} is now ${displayName}.`,
      );
    }),
  );

  command(nodes, 'remove <node>', 'Void a node’s token and approved commands; its device stays a member')
    .option('--yes', 'do not ask')
    .action(
      action(async (cli, { yes }: { yes?: boolean }, id: string) => {
        const operator = await cli.operator();
        const { nodeId, displayName } = await findNode(operator, id);
        await confirm(`Remove the node ${displayName}?`, yes);
        cli.printer.result(await operator.call('node.pair.remove', { nodeId }), `Removed ${displayName}.`);
      }),
    );

  command(nodes, 'repair', 'Put a damaged store file aside, and go back to its last good copy')
    .option('--yes', 'do not ask')
    .action(
      action(async (cli, { yes }: { yes?: boolean }) => {
        await confirm('Go back to the last good copy? Edits made by hand since then will not apply.', yes);
        const { keptAs } = await (await cli.operator()).call('node.pair.repair', {});
        cli.printer.result(
          { keptAs },
          `The store is sound.${keptAs.map((path) => ` The damaged file is kept as ${path}.`).join('')}`,
        );
      }),
    );
}
