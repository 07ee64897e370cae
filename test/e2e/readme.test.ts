import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { bareMachine } from '../support/bare';
import { lacks, ROOT } from '../support/basics';
import { machine } from '../support/processes';
import { sshServer } from '../support/servers';

const README = readFileSync(join(ROOT, 'README.md'), 'utf8');

test.skipIf(lacks('namespaces', 'ssh'))(
  'the README’s walk-through works as written, between two hosts',
  async () => {
    const pi = await bareMachine('192.168.1');
    const sshd = await sshServer({ prefix: pi.prefix, host: pi.far, env: pi.env });
    sshd.configure(`Host pi\nHostName ${pi.far}`);
    const machines = { laptop: machine({ env: sshd.env }), pi: pi.clawdia };
    writeFileSync(join(machines.laptop.home, '.env'), 'API_KEY=a-secret\n');
    await machines.laptop.gateway([]);
    const printed = [];
    for (const [, where, line] of README.matchAll(/^(laptop|pi)\$ clawdia (.*?)(?: +#.*)?$/gm))
      printed.push(await machines[where].ok(line.match(/'.*'|\S+/g).map((word) => word.replaceAll("'", ''))));

    expect(printed.slice(-3)).toEqual(['a-secret\n', 'Linux\n', 'Revoked pi.\n']);
    await expect.poll(pi.agentPids).toEqual([]);
  },
);

test('every link in the docs leads to a page and a heading that exist, and the README lists every page', () => {
  const pages = readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`);
  for (const page of ['README.md', 'CONTRIBUTING.md', ...pages]) {
    for (const [, path, anchor] of readFileSync(join(ROOT, page), 'utf8').matchAll(
      /\]\((?!https:)([^)#]*)#?([^)]*)\)/g,
    )) {
      const target = join(ROOT, path ? join(dirname(page), path) : page);
      expect(existsSync(target), `${page}: ${path}`).toBe(true);
      const headings = [...readFileSync(target, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, text]) =>
        text
          .toLowerCase()
          .replace(/[^\w ]/g, '')
          .replaceAll(' ', '-'),
      );
      expect(['', ...headings], page).toContain(anchor);
    }
  }
  for (const page of pages) expect(README).toContain(`](${page})`);
});
