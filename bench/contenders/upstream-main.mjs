// A loopback server whose latency is lognormal with a mean of 5 ms. One request in twenty is ten times slower.
import { createServer } from 'node:http';

const MEAN_MS = 5;
const SIGMA = 0.5;

function latency() {
  const normal = Math.sqrt(-2 * Math.log(1 - Math.random())) * Math.cos(2 * Math.PI * Math.random());
  return MEAN_MS * Math.exp(SIGMA * normal - SIGMA ** 2 / 2) * (Math.random() < 0.05 ? 10 : 1);
}

let requests = 0;
const server = createServer((request, response) => {
  requests++;
  const timer = setTimeout(() => response.end(), Math.round(latency()));
  response.on('close', () => clearTimeout(timer));
});
server.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('message', () => process.send(requests));
process.on('disconnect', () => process.exit());
