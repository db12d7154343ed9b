import { expect, it } from '@jest/globals';
import { checkPeer } from './peer.js';

it('names the version that is needed, and the one that is there', () => {
  expect(() => checkPeer('redisTaskStore()', 'ioredis', '10.0.0')).toThrow(
    /^redisTaskStore\(\) needs ioredis 10\.0\.0 or later, but \d\.\d+\.\d+ is installed$/,
  );
});

it('accepts a later version, and one that it cannot find', () => {
  expect(() => checkPeer('redisTaskStore()', 'ioredis', '5.4.1')).not.toThrow();
  expect(() => checkPeer('redisTaskStore()', 'bundled-away', '1.0.0')).not.toThrow();
});
