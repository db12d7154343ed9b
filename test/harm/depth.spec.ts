import { describe, expect, it } from '@jest/globals';
import { runScript } from './script.js';

describe.each([2000, 20_000])('%i nested awaited calls', (depth) => {
  /** The top's limit runs on mock timers, so that it cannot pass before the bottom is reached. */
  const descend = (decorator: string, atBottom: string) =>
    runScript(`import { mock } from 'node:test';
      import { checkTimeout, Monitor, remainingTime, Retryable, sleep, Timeout, withTimeout } from 'nestjs-timebox';
      mock.timers.enable({ apis: ['setTimeout'] });
      const expire = () => setImmediate(() => mock.timers.tick(3_600_000));
      let unwound = 0;
      class Pages {
        async read(left) {
          await null;
          try {
            if (left > 1) return await this.read(left - 1);
            ${atBottom}
          } finally {
            unwound++;
          }
        }
      }
      decorate(Pages, 'read', ${decorator});
      const outcome = await withTimeout('1h', () => new Pages().read(${depth})).catch((error) => error.name);
      await turn();
      print({ outcome, unwound });`);

  describe.each(["Timeout('2h')", 'Retryable()', 'Monitor()'])('under @%s', (decorator) => {
    it('all end with the TimeoutError of a limit above them', async () => {
      const seen = await descend(decorator, "expire(); await sleep('3h');");
      expect(seen).toEqual({ outcome: 'TimeoutError', unwound: depth });
    });

    it('see that limit from the bottom, and return their result', async () => {
      const seen = await descend(decorator, 'checkTimeout(); return remainingTime() <= 3_600_000;');
      expect(seen).toEqual({ outcome: true, unwound: depth });
    });
  });
});
