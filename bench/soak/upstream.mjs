// The soak's upstream. Its mood goes by the clock, so that it recovers whatever the breaker does.
// On /steady it is slow, and never fails.
import { createServer } from 'node:http';

const CYCLE_MS = 5000;
let requests = 0;

const server = createServer((request, response) => {
  if (request.url === '/steady') return void setTimeout(() => response.end('42'), 50);
  const phase = performance.now() % CYCLE_MS;
  const trouble = ++requests % 200;
  if (phase < 500 || trouble === 0) return;
  if ((phase >= 2500 && phase < 2800) || trouble === 100) request.socket.resetAndDestroy();
  else response.end('42');
});
server.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('message', () => server.getConnections((_error, count) => process.send(count)));
process.on('disconnect', () => process.exit());
