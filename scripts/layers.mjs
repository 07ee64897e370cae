// What may import what. docs/architecture.md gives each folder's job, and Biome refuses any circle.
import { posix } from 'node:path';
import { parseAst } from 'rolldown/parseAst';

const words = (text) => text.trim().split(/\s+/);

/** The folders of main/. Each may import only those before it. A folder that is not named is part of its parent. */
const LAYERS = words(`
  protocol presentation
  platform storage
  vault vault/reader vault/owner vault/server membership nodes fleet
  broker gateway
  client agent
  install diagnosis handover
  cli desktop
`).map((name) => `main/${name}`);

/** Below the folders in `from`, nothing may import a package or a path in `to`, or anything below one. */
const BANS = [
  {
    from: ['main', 'renderer'],
    exceptFrom: ['main/desktop'],
    to: ['electron'],
    why: 'Only main/desktop and preload import Electron.',
  },
  {
    from: ['main/protocol', 'main/presentation'],
    to: ['node'],
    why: 'This folder is shared with the renderer.',
  },
  {
    from: ['main/vault', 'main/membership', 'main/nodes', 'main/fleet'],
    to: words('ws hono node/http node/https node/tls node/dgram node/dns/promises node/child_process'),
    why: 'Rules open no socket and start no program.',
  },
  {
    from: ['main/client', 'main/agent'],
    to: ['main/gateway', 'main/vault/server', 'main/membership', 'main/nodes'],
    why: 'A client imports contracts, never the gateway.',
  },
  {
    from: ['renderer'],
    to: ['node', 'main/platform', 'main/storage'],
    exceptTo: ['main/platform/clock', 'main/platform/emitter', 'main/platform/network/supervisor'],
    why: 'The renderer runs in a browser.',
  },
];

const isBelow = (path, folders = []) => folders.some((folder) => `${path}/`.startsWith(`${folder}/`));

const rankOf = (path) => LAYERS.findLastIndex((layer) => path.startsWith(`${layer}/`));

function objection(file, specifier) {
  const target = specifier.startsWith('.')
    ? posix.join(posix.dirname(file), specifier)
    : specifier.replace(/^node:/, 'node/');
  if (file.startsWith('main/') && rankOf(target) > rankOf(file))
    return `${LAYERS[rankOf(file)]} comes before ${LAYERS[rankOf(target)]}, and imports point one way.`;
  return BANS.find(
    ({ from, exceptFrom, to, exceptTo }) =>
      isBelow(file, from) && !isBelow(file, exceptFrom) && isBelow(target, to) && !isBelow(target, exceptTo),
  )?.why;
}

/** The literal that names each import: static or lazy, of a value or a type, passed on or required. */
function* importsIn(node) {
  if (node === null || typeof node !== 'object') return;
  const named = node.callee?.name === 'require' ? node.arguments[0] : node.source;
  if (typeof named?.value === 'string') yield named;
  for (const child of Object.values(node)) yield* importsIn(child);
}

/** What is wrong with the imports of a file, whose path is from the root of the checkout. */
export function faultsIn(file, source) {
  if (file.startsWith('main/') && rankOf(file) < 0)
    return [`${file}: its folder is not in the list of layers.`];
  const program = parseAst(source, { lang: file.endsWith('x') ? 'tsx' : 'ts' }, file);
  return [...importsIn(program)].flatMap(({ value, start }) => {
    const why = objection(file, value);
    return why ? `${file}:${source.slice(0, start).split('\n').length} imports ${value}. ${why}` : [];
  });
}
