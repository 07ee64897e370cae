// The provider of the broker's benchmark. Its arguments are the folder of its certificate, and the key that it wants.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';

const [folder, apiKey] = process.argv.slice(2);
const [key, cert] = ['key.pem', 'cert.pem'].map((name) => readFileSync(`${folder}/${name}`));

createServer({ key, cert, requestTimeout: 0 }, (request, response) => {
  if (request.headers.authorization !== `Bearer ${apiKey}`) return response.writeHead(401).end();
  if (request.url === '/echo') return request.pipe(response);
  request.resume().on('end', () => {
    if (request.url === '/small') return response.end('{"answer":42}');
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: first\n\n');
    if (request.url === '/events') setTimeout(() => response.end('data: last\n\n'), 3);
  });
}).listen({ port: 443, backlog: 4096 }, () => console.log('listening'));
