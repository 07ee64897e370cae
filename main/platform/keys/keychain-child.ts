// The entry of dist/keychain.cjs: one keytar call, read from standard input and answered on standard output.
import { text } from 'node:stream/consumers';
import { callKeytar } from './keytar';

void text(process.stdin)
  .then((call) => callKeytar(JSON.parse(call)))
  .then((reply) => process.stdout.write(JSON.stringify(reply)));
