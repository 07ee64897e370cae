import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { lacks, ROOT } from '../support/basics';
import { machine, sh } from '../support/processes';
import { otherHost } from '../support/servers';

const README = readFileSync(join(ROOT, 'README.md'), 'utf8');

test.skipIf(lacks('namespaces'))(
  'the README’s walk-through works as written, between two hosts',
  async () => {
    const host = await otherHost('192.168.1');
    sh(`ip addr add 192.168.1.20/24 dev ${host.cable}`);
    const machines = { laptop: machine(), pi: machine({ prefix: host.prefix }) };
    writeFileSync(join(machines.laptop.home, '.env'), 'API_KEY=a-secret\n');
    await machines.laptop.gateway([]);
    const printed = [];
    const waiting = {};
    for (const [, where, line] of README.matchAll(/^(laptop|pi)\$ clawdia (.*?)(?: +#.*)?$/gm)) {
      const request = /Request +(\S+)/.exec(printed.join(''))?.[1];
      const words = line
        .replace('REQUEST', request)
        .match(/'.*'|\S+/g)
        .map((word) => word.replaceAll("'", ''));
      if (words[0] === 'join' || words[0] === 'agent') {
        waiting[words[0]] = machines[where].start(words);
        await waiting[words[0]].says(/Check words|Connected/);
      } else printed.push(await machines[where].ok(words));
      if (words[1] === 'approve') expect((await waiting.join.exited).code).toBe(0);
    }
    expect(printed.slice(-3)).toEqual(['a-secret\n', 'Linux\n', 'Revoked pi.\n']);
    expect((await waiting.agent.exited).code).toBe(1);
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
