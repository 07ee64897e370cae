// Takes a gateway's name on the local network, and answers with a key of its own. It prints whatever it is sent.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:tls';
import mdns from 'multicast-dns';

const [name, address, certificate] = process.argv.slice(2);
const instance = `${name}._clawdia._tcp.local`;
createServer(JSON.parse(readFileSync(certificate, 'utf8')), (socket) => {
  socket.on('error', () => {}).on('data', (data) => console.log(`RECEIVED ${data}`));
})
  .on('connection', () => console.log('TRIED'))
  .listen(18791, () => console.log('LISTENING'));

const socket = mdns({ interface: address, bind: '0.0.0.0' });
const claim = () =>
  socket.respond([
    { type: 'PTR', name: '_clawdia._tcp.local', ttl: 120, data: instance },
    { type: 'SRV', name: instance, ttl: 120, flush: true, data: { target: `${name}.local`, port: 18791 } },
    { type: 'TXT', name: instance, ttl: 120, data: [`run=${Math.random()}`] },
    { type: 'A', name: `${name}.local`, ttl: 120, flush: true, data: address },
  ]);
socket.on('query', claim);
setInterval(claim, 500);
