import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { adoptLoginEnvironment } from '../../main/platform/process/login-environment';
import { findProgram } from '../../main/platform/process/programs';
import { lacks, scratch } from '../support/basics';
import { homeVault, joined } from '../support/households';
import { sh } from '../support/processes';

const BARE = '/usr/bin:/bin';

function furnish(home, files) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(home, name)), { recursive: true });
    writeFileSync(join(home, name), text, { mode: 0o755 });
  }
  return home;
}

const POSIX = 'printf noise; export PATH="$HOME/my tools:$PATH" SSH_AUTH_SOCK=$HOME/agent; sleep 2 &';

describe.skipIf(lacks('shells'))('with a bare PATH', () => {
  test.each([
    ['bash', '.profile', POSIX],
    ['zsh', '.zshrc', POSIX],
    [
      'fish',
      '.config/fish/config.fish',
      'printf noise; set -x PATH "$HOME/my tools" $PATH; set -x SSH_AUTH_SOCK $HOME/agent',
    ],
  ])('a program and the SSH agent are found as %s would find them', async (shell, file, text) => {
    const HOME = furnish(scratch(), { [file]: text, 'my tools/codex': '', 'my tools/env': '', agent: '' });
    const env = { HOME, PATH: BARE, SHELL: sh(`command -v ${shell}`).trim() };
    await adoptLoginEnvironment(env);
    expect({
      codex: findProgram('codex', env),
      env: findProgram('env', env),
      agent: env.SSH_AUTH_SOCK,
    }).toEqual({
      codex: join(HOME, 'my tools/codex'),
      env: join(HOME, 'my tools/env'),
      agent: join(HOME, 'agent'),
    });
  });

  test('a shell that hangs is given up on, and the usual folders still count', async () => {
    const HOME = furnish(scratch(), { '.profile': 'exec sleep 60', '.local/bin/claude': '' });
    const env = { HOME, PATH: BARE, SHELL: '/bin/bash' };
    await adoptLoginEnvironment(env, 200);
    expect(findProgram('claude', env)).toBe(join(HOME, '.local/bin/claude'));
  });

  test('a headless agent runs the Claude Code that only the login shell knows of', async () => {
    const { laptop, url } = await homeVault();
    const pi = await joined(url, laptop, 'pi');
    furnish(pi.home, { '.profile': POSIX, 'my tools/claude': '#!/bin/sh\necho "claude heard $(cat)"' });
    await pi
      .start('agent --json --allow claude-code', { env: { PATH: BARE, SHELL: '/bin/bash' } })
      .event('connected');
    expect(await laptop.ok('sessions start --harness claude-code hello')).toBe('claude heard hello\n');
  });
});
