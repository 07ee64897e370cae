import { vi } from 'vitest';
import { buildProgram } from '../../main/cli/program';

/** Runs the CLI with `--json` inside the test's own process, for tests that run it too often to start one each time. */
export async function runInProcess(profile, args) {
  const output = { stdout: '', stderr: '' };
  const spies = Object.keys(output).map((stream) =>
    vi.spyOn(process[stream], 'write').mockImplementation((text) => {
      output[stream] += text;
      return true;
    }),
  );
  for (const [name, value] of Object.entries(profile.env)) vi.stubEnv(name, value);
  try {
    await (await buildProgram(true, args[0])).parseAsync(['--json', ...args], { from: 'user' });
    const lines = (text) =>
      text
        .split('\n')
        .filter(Boolean)
        .map((line) => JSON.parse(line));
    const notices = lines(output.stderr);
    return {
      results: lines(output.stdout),
      warnings: notices.flatMap(({ warning }) => warning ?? []),
      error: notices.find(({ error }) => error)?.error,
    };
  } finally {
    process.exitCode = undefined;
    vi.unstubAllEnvs();
    for (const spy of spies) spy.mockRestore();
  }
}
