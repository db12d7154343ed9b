import assert from 'node:assert/strict';
import { after, describe, it } from 'node:test';
import { startChild } from './child.js';
import { SENDERS } from './senders.js';
import type { Case } from './unawaited-service.js';

const WITH_A_BOOT = { timeout: 30_000 };
const STAGES = ['before the response', 'in the middle of the body', 'before it begins'] as const;
const UNAWAITED = /^Orders\.place was aborted, which cancelled work that nobody awaited\. .*detach\(\)/;

/** One process plays every case. Another takes its place if a case ends it, or hangs. */
let service: ReturnType<typeof startChild> | undefined;
let isIdle = false;
after(() => service?.stop());

async function play(given: Case): Promise<{ logs: string[]; mails: number }> {
  if (!service || !isIdle) {
    await service?.stop();
    service = startChild(new URL('unawaited-service.js', import.meta.url));
    await service.next();
  }
  isIdle = false;
  service.send(given);
  const result = await service.next();
  isIdle = true;
  return result;
}

for (const client of [...Object.keys(SENDERS), 'gRPC', 'HttpService with a bare subscribe()']) {
  describe(`${client}: a timeout cuts a mail that nobody awaits`, () => {
    for (const stage of STAGES) {
      const mails = stage === 'before it begins' ? 0 : 1;

      it(`${stage}: the process lives, and logs one line`, WITH_A_BOOT, async () => {
        const result = await play({ client, stage, retries: 0 });
        assert.equal(result.logs.length, 1, result.logs.join('\n'));
        assert.match(result.logs[0], UNAWAITED);
        assert.equal(result.mails, mails);
      });

      if (!SENDERS[client]?.canRetry) continue;
      it(`${stage}: so it does with cleanUpTimeout and a retry, which is not sent`, WITH_A_BOOT, async () => {
        const result = await play({ client, stage, retries: 1, cleanUpTimeout: 60_000 });
        const others = result.logs.filter((line) => !line.includes("the client's own retry"));
        assert.equal(others.length, 1, others.join('\n'));
        assert.match(others[0], UNAWAITED);
        assert.equal(result.mails, mails);
      });
    }
  });
}
