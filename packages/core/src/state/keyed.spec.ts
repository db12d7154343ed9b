import { expect, it } from '@jest/globals';
import { Keyed, normalKey } from './keyed.js';

/** A key's first word says how its cell is: idle, used or busy. */
function holding(maxKeys: number, ...keys: string[]) {
  const keyed = new Keyed((key = '') => ({
    key,
    busy: key.startsWith('busy'),
    isIdle: () => key.startsWith('idle'),
  }));
  for (const key of keys) keyed.get(key, maxKeys, 0);
  return keyed;
}
const kept = (maxKeys: number, ...keys: string[]) =>
  holding(maxKeys, ...keys)
    .all()
    .map(({ key }) => key)
    .sort();

it('gives a key the same cell each time', () => {
  const keyed = holding(2);
  expect(keyed.get('a', 2, 0)).toBe(keyed.get('a', 2, 0));
});

it('forgets the least recently used key', () => {
  expect(kept(2, 'idle 1', 'idle 2', 'idle 1', 'new')).toEqual(['idle 1', 'new']);
});

it('forgets an idle key before an older one that is in use', () => {
  expect(kept(2, 'used', 'idle', 'new')).toEqual(['new', 'used']);
});

it('never forgets a busy key, and has no cell for a new one when all are busy', () => {
  expect(kept(2, 'busy', 'used', 'new')).toEqual(['busy', 'new']);
  expect(holding(2, 'busy 1', 'busy 2').get('new', 2, 0)).toBeUndefined();
});

it('has a cell for calls with no key, outside the bound', () => {
  const keyed = holding(1, 'busy');
  expect(keyed.get(undefined, 1, 0)).toBeDefined();
  expect(keyed.keys).toBe(1);
});

it('comes down to a lowered bound with the next new key', () => {
  const keyed = holding(5, 'a', 'b', 'c', 'd', 'e');
  keyed.get('f', 2, 0);
  expect(keyed.keys).toBe(2);
});

it('shortens long keys, and keeps them apart', () => {
  const [first, second] = ['a', 'b'].map((end) => normalKey('x'.repeat(5000) + end));
  expect(first.length).toBeLessThanOrEqual(200);
  expect(first).not.toBe(second);
});

it('finds an idle key behind more busy ones than one search tries', () => {
  const keyed = holding(41, ...Array.from({ length: 40 }, (_, index) => `busy ${index}`), 'idle');
  keyed.get('new', 41, 0);
  expect(keyed.get('new', 41, 0)).toBeDefined();
});
