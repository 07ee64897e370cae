// Preloaded into a process, this kills it just after it has opened or renamed its Nth file below a folder.
const files = require('node:fs/promises');

let left = Number(process.env.KILL_AT_STEP);
for (const name of ['open', 'rename']) {
  const real = files[name];
  files[name] = async (path, ...rest) => {
    const result = await real(path, ...rest);
    if (String(path).startsWith(process.env.KILL_BELOW) && --left === 0) process.kill(process.pid, 'SIGKILL');
    return result;
  };
}
