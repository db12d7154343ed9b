import { Agent, get } from 'node:http';

const CLIENTS = 100;
const OUTCOMES = { 500: 'error', 503: 'rejected', 504: 'timeout' };

function pathOf(index) {
  if (index % 50 === 0) return '/patient';
  if (index % 500 === 1) return '/slow';
  return index % 2 === 0 ? '/strict' : '/lenient';
}

/** Resolves to the outcome that the client saw. On /patient it leaves as soon as the handler has begun. */
function send(port, agent, path) {
  return new Promise((resolve) => {
    const request = get({ host: '127.0.0.1', port, path, agent, timeout: 30_000 }, (response) => {
      let body = '';
      response.on('data', (chunk) => (body += chunk));
      response.on('error', () => resolve('unexpected'));
      response.on('end', () => {
        const outcome =
          response.statusCode === 200
            ? { 42: 'success', cached: 'fallback' }[body]
            : OUTCOMES[response.statusCode];
        resolve(outcome ?? 'unexpected');
      });
    });
    request.on('continue', () => {
      resolve('cancelled');
      request.destroy();
    });
    request.on('timeout', () => request.destroy());
    request.on('error', () => resolve('unexpected'));
  });
}

/** Sends that many requests, and counts what came of them. `calls` are those that reach a decorated method. */
export async function sendLoad(port, requests) {
  const agent = new Agent({ keepAlive: true });
  const seen = {
    success: 0,
    fallback: 0,
    timeout: 0,
    rejected: 0,
    error: 0,
    cancelled: 0,
    unexpected: 0,
    calls: 0,
  };
  let sent = 0;
  async function client() {
    while (sent < requests) {
      const path = pathOf(sent++);
      if (path !== '/slow') seen.calls++;
      const outcome = await send(port, agent, path);
      seen[outcome]++;
    }
  }
  await Promise.all(Array.from({ length: CLIENTS }, client));
  agent.destroy();
  return seen;
}
