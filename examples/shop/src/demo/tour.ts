import { setTimeout } from 'node:timers/promises';
import type { Mood, Supplier } from './supplier.js';

interface Step {
  title: string;
  moods: readonly Mood[];
  method?: string;
  path: string;
  pauseMs?: number;
}

/** How long the tour waits for a clean-up. */
const CLEAN_UP_MS = 1000;

const PRICE = '/products/teapot/price';
const STOCK = '/products/teapot/stock';
const QUOTE = '/products/teapot/quote';

const STEPS: readonly Step[] = [
  { title: 'Success: the supplier is healthy', moods: ['healthy'], path: PRICE },
  {
    title: 'Retry: the supplier fails twice, and the third attempt succeeds',
    moods: ['failing', 'failing', 'healthy'],
    path: PRICE,
  },
  {
    title: 'Timeout: a slow attempt is cancelled, and the next one succeeds',
    moods: ['slow', 'healthy'],
    path: PRICE,
  },
  {
    title: 'Fallback: every attempt fails, so the last known price answers',
    moods: ['failing'],
    path: PRICE,
  },
  {
    title: 'Request timeout: a route with no decorator meets the global limit',
    moods: ['slow'],
    path: STOCK,
  },
  { title: 'Circuit opens: one more failure, and the retry is refused', moods: ['failing'], path: PRICE },
  { title: 'Circuit open: the supplier is left in peace', moods: ['failing'], path: PRICE },
  {
    title: 'Recovery: two seconds later a probe succeeds, and the circuit closes',
    moods: ['healthy'],
    path: PRICE,
    pauseMs: 2000,
  },
  {
    title: "Clean-up: an order's payment times out, and its catch block releases the reservation",
    moods: ['healthy', 'slow', 'healthy'],
    method: 'POST',
    path: '/orders',
  },
];

const AFTERWARDS: readonly Mood[] = [
  'healthy',
  'healthy',
  'slow',
  'healthy',
  'failing',
  'failing',
  'failing',
  'slow',
];

/** Sends one request for each step and prints what came of it. Rejects when `signal` aborts. */
export async function runTour(shopUrl: string, supplier: Supplier, signal: AbortSignal): Promise<void> {
  for (const [index, { title, moods, method = 'GET', path, pauseMs = 0 }] of STEPS.entries()) {
    await setTimeout(pauseMs, undefined, { signal }).catch(() => signal.throwIfAborted());
    console.log(`\n${String(index + 1)}. ${title}\n   ${method} ${path}`);
    supplier.takeTurns(moods);
    const response = await fetch(shopUrl + path, { method, signal });
    const body = await response.text();
    // The shop's answer can arrive before its clean-up, and before the supplier notices a closed connection.
    if (method === 'POST')
      await supplier.allTurnsTaken(AbortSignal.timeout(CLEAN_UP_MS)).catch(() => undefined);
    await supplier.idle();
    console.log(`   shop: ${String(response.status)} ${body}`);
  }

  supplier.takeTurns(AFTERWARDS);
  console.log(`
The supplier now takes turns at being healthy, slow and failing. Try these a few times:
   ${shopUrl}${PRICE}
   ${shopUrl}${STOCK}
   ${shopUrl}${QUOTE}
   ${shopUrl}/metrics

An aspect notes each quote at /audit.
Watch them on the status page, where each quote leaves a slow call tree:
   ${shopUrl}/status

Press Ctrl-C to stop.`);
}
