import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { bareMachine } from '../support/bare';
import { lacks, ROOT } from '../support/basics';
import { machine } from '../support/processes';
import { sshServer } from '../support/servers';

const README = readFileSync(join(ROOT, 'README.md'), 'utf8');

/** Types a page's commands on two real hosts. Where the page shows a command's output, that must be its output. */
async function follow(page, subnet) {
  const pi = await bareMachine(subnet);
  const sshd = await sshServer({ prefix: pi.prefix, host: pi.far, env: pi.env });
  sshd.configure(`Host pi\nHostName ${pi.far}`);
  const laptop = machine({ env: sshd.env });
  writeFileSync(join(laptop.home, '.env'), 'API_KEY=a-secret\n');
  await laptop.gateway('--port 0');
  const shells = {
    laptop: (line) => laptop.shell(line, { stdio: ['ignore', 'pipe', 'pipe'] }).exited,
    pi: (line) => pi.paste(`PATH=$HOME/.local/bin:$PATH; ${line}`),
  };
  const steps = readFileSync(join(ROOT, page), 'utf8').matchAll(
    /^(laptop|pi)\$ (.*)\n((?:(?!```|\w+\$ ).*\n)*)/gm,
  );
  const printed = [];
  for (const [, where, line, shown] of steps) {
    const { code, stdout, stderr } = await shells[where](line);
    expect(code, `${line}\n${stderr}`).toBe(0);
    if (shown) expect(stdout, line).toBe(shown);
    printed.push(stdout);
  }
  return { laptop, pi, printed };
}

describe.skipIf(lacks('namespaces', 'ssh', 'node18'))('between two hosts', () => {
  test('the README’s walk-through works as written', async () => {
    const { pi, printed } = await follow('README.md', '192.168.1');
    expect(printed.slice(-2)).toEqual(['a-secret\n', 'Revoked pi.\n']);
    await expect.poll(pi.agentPids).toEqual([]);
  });

  test('the tutorial works as written, and ends with nothing exposed', async () => {
    const { laptop, printed } = await follow('docs/tutorial.md', '192.168.2');
    expect(printed.at(-3)).toMatch(/API_KEY.*DB_URL/s);
    expect((await laptop.json('vault exposed')).secrets).toEqual([]);
  });
});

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
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
      expect(['', ...headings], page).toContain(anchor);
    }
  }
  for (const page of pages) expect(README).toContain(`](${page})`);
});
