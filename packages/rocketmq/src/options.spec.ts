import { expect, it } from '@jest/globals';
import { parseOptions } from './options.js';

const GOOD = { endpoints: 'proxy:8081', topic: 'timeouts', consumerGroup: 'orders' };

function refusalOf(options: unknown): string {
  try {
    return `accepted ${JSON.stringify(parseOptions(options, 'alarms()'))}`;
  } catch (error) {
    return (error as Error).message;
  }
}

it('splits the endpoints, and keeps a step under a day', () => {
  expect(parseOptions({ ...GOOD, endpoints: 'a:1; 10.0.0.1:2' }, 'alarms()')).toMatchObject({
    endpoints: ['a:1', '10.0.0.1:2'],
    maxDelay: 23 * 3_600_000,
  });
});

it.each([
  [{ endpoints: undefined }, 'endpoints must be given'],
  [{ endpoints: 'proxy' }, 'endpoints must be a name'],
  [{ endpoints: 'proxy:70000' }, 'endpoints must be a name'],
  [{ endpoints: 'user:hush@proxy:8081' }, 'endpoints must be a name'],
  [{ topic: 'a b' }, 'topic must be 1 to 127'],
  [{ consumerGroup: '' }, 'consumerGroup must be 1 to 255'],
  [{ maxDelay: 999 }, 'at least a second'],
  [{ accessSecret: 'hush' }, "unknown option 'accessSecret'"],
  [{ credentials: 'hush' }, 'credentials must be given as an object'],
  [{ credentials: { accessKey: 'hush' } }, 'credentials.accessSecret must be given'],
  [{ credentials: { accessKey: 'a', secretKey: 'hush' } }, "unknown option 'secretKey'"],
  [{ credentials: { accessKey: 'a', accessSecret: 'b', securityToken: 'hush\n' } }, 'securityToken must be'],
])('refuses %j, and quotes no secret', (changes, message) => {
  expect(refusalOf({ ...GOOD, ...changes })).toContain(message);
  expect(refusalOf({ ...GOOD, ...changes })).not.toContain('hush');
});
