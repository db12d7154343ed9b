import { afterEach, beforeEach, expect, it, jest } from '@jest/globals';
import { Turns, type Turn } from './turns.js';

let closer: AbortController;
let turns: Turns;
beforeEach(() => {
  jest.useFakeTimers();
  closer = new AbortController();
  turns = new Turns(closer.signal);
});
afterEach(() => void jest.useRealTimers());

const pass = (ms = 0) => jest.advanceTimersByTimeAsync(ms);

function ask(sort: 'alone' | 'shared') {
  const request: { state: string; turn?: Turn | undefined } = { state: 'waiting' };
  void turns[sort]().then((turn) => Object.assign(request, { turn, state: turn ? 'running' : 'refused' }));
  return request;
}

it('lets the running ones end before a lone run, and begins no other until that has ended', async () => {
  const earlier = turns.tryShared();
  const lone = ask('alone');
  await pass();
  const later = ask('shared');
  await pass(5000);
  expect([lone.state, later.state, turns.tryShared()]).toEqual(['waiting', 'waiting', undefined]);
  earlier?.end();
  await pass(5000);
  expect([lone.state, later.state]).toEqual(['running', 'waiting']);
  lone.turn?.end();
  await pass();
  expect(later.state).toBe('running');
});

it('waits for a slow run only until that is 30 seconds old, and counts its end once', async () => {
  const slow = turns.tryShared();
  await pass(20_000);
  const young = turns.tryShared();
  const lone = ask('alone');
  await pass(11_000);
  slow?.end();
  await pass();
  expect(lone.state).toBe('waiting');
  young?.end();
  await pass();
  expect(lone.state).toBe('running');
});

it('lets ordinary runs beside a slow lone one after 30 seconds, and another lone one after an hour', async () => {
  ask('alone');
  await pass();
  const ordinary = ask('shared');
  await pass(29_999);
  expect(ordinary.state).toBe('waiting');
  await pass(1);
  expect(ordinary.state).toBe('running');
  await pass(3_500_000);
  const early = ask('alone');
  await pass(70_000);
  const late = ask('alone');
  await pass();
  expect([early.state, late.state]).toEqual(['refused', 'running']);
});

it('gives ordinary runs as long as they have waited, before the next lone run', async () => {
  const first = ask('alone');
  await pass();
  const ordinary = ask('shared');
  await pass(400);
  const second = ask('alone');
  first.turn?.end();
  await pass();
  ordinary.turn?.end();
  await pass(399);
  expect(second.state).toBe('waiting');
  await pass(1);
  expect(second.state).toBe('running');
});

it('takes lone runs in order, with no rest if nobody else has waited', async () => {
  const [first, second, third] = [ask('alone'), ask('alone'), ask('alone')];
  await pass(400);
  first.turn?.end();
  await pass();
  expect([second.state, third.state]).toEqual(['running', 'waiting']);
});

it('keeps nobody waiting once the application closes, and leaves no timer', async () => {
  const running = turns.tryShared();
  const requests = [ask('alone'), ask('alone')];
  await pass();
  requests.push(ask('shared'));
  closer.abort();
  requests.push(ask('alone'));
  await pass();
  expect(requests.map(({ state }) => state)).not.toContain('waiting');
  for (const turn of [running, ...requests.map((request) => request.turn)]) turn?.end();
  expect(jest.getTimerCount()).toBe(0);
});
