import { setTimeout as delay } from 'node:timers/promises';

/** Waits for what a server or another process does in its own time, and gives the condition's first truthy value. */
export async function eventually<T>(condition: () => T, limit = 30_000): Promise<NonNullable<Awaited<T>>> {
  const deadline = performance.now() + limit;
  for (let pause = 5; ; pause = Math.min(pause * 2, 100)) {
    const value = await condition();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`Still false after ${limit} ms: ${String(condition)}`);
    await delay(pause);
  }
}
