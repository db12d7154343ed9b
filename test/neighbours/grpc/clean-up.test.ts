import { describe } from 'node:test';
import { eventually } from '../../support/eventually.js';
import { cleanUpRules, type Arrival } from '../http/clean-up-rules.js';
import { ask, serveStock, type Rpc } from './stock.js';

// `release` is never a stream of responses, which carries no deadline.
for (const rpcs of [
  { pay: 'get', release: 'collect', reserve: 'watch' },
  { pay: 'collect', release: 'get', reserve: 'watch' },
  { pay: 'watch', release: 'get', reserve: 'collect' },
  { pay: 'chat', release: 'get', reserve: 'watch' },
] as Record<string, Rpc>[]) {
  describe(`scopeInterceptor, when the payment is ${rpcs.pay}()`, () => {
    cleanUpRules(async (t, { hang = [] }) => {
      const arrivals: Arrival[] = [];
      const find = (name: string) => arrivals.find((arrival) => arrival.name === name);
      const stock = await serveStock(t, ({ call, deadline, cancelled, answer }) => {
        const name = Object.keys(rpcs).find((key) => call.getPath().toLowerCase().endsWith(rpcs[key]))!;
        if (find(name) || !hang.includes(name)) answer('ok');
        arrivals.push({ name, timeLeft: deadline - Date.now(), closed: cancelled });
      });
      const client = stock.connect();
      return {
        send: (name) => askToTheEnd(client, rpcs[name]),
        seen: () => arrivals.map(({ name }) => name),
        arrival: (name) => eventually(() => find(name)),
      };
    });
  });
}

/** A stream is in flight until its status has come. */
async function askToTheEnd(client: any, rpc: Rpc): Promise<string> {
  if (rpc !== 'watch') return ask(client, rpc);
  const [{ text }] = await client.watch({}).toArray();
  return text;
}
